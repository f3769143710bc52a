"""`mlcblk report`: a drive or a comparison as one HTML page, and its figures as files.

`drive` and `comparison` say what a report holds, in the plain text of `document`. Only `page`
makes markup, and only `files` writes.
"""
