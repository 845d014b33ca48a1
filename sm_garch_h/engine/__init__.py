"""The engine: it runs any system of states on data or on innovations, with exact derivatives."""
