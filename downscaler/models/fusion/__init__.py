"""The model `fusion`: monitors, sensors, the grid and other proxies together."""
