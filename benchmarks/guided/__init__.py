"""Guidance in a closed loop: SUMO drives the routes that tdroute gives, and reports what the links then take."""
