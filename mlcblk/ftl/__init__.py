"""The translation layer: the sector map, allocation, collection, wear levelling and AdaMS.

Between any two of its steps the tables describe a whole drive, so a checkpoint there is all the
recovery that it needs. It drives schemes through `Driver` and imports nothing above them.
"""
