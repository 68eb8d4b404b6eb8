"""What a plugin needs to install the core and run it as a child process.

This package runs inside the host, whose Python may be as old as 3.8 and whose libraries clash with the core's. So it
uses the standard library alone, and relative imports: the QGIS plugin carries a copy.
"""
