"""An OPC UA server, such as a controller's."""
