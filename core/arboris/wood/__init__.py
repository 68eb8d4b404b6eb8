"""The WoodModel type and the methods that build one."""
