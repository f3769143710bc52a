"""Offers a `Drive` to other processes: by FUSE, a loop device or NBD, and a control socket.

One thread owns the drive. `service` runs it and knows no transport; `fuse` is the transport that
joins `relay` and `filesystem` to it, and `nbd` is another. `client` is the other end of the control
socket, and answers from the image when nothing serves it.

Only the server's modules import trio, and only `fuse` and `filesystem` import pyfuse3, so that
every command but `mount` and `attach` works without FUSE.
"""
