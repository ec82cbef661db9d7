"""Live devices on serial ports, sockets, Bluetooth LE and I2C: open, read, reconnect."""
