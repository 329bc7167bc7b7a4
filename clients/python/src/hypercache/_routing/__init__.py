"""Takes each operation to a node that can answer it, by the rules in docs/api.md.

The dispatcher keeps a link to every node, and each link a connection: one Pipeline stream. Calls go
straight to the connection that the routes name. Those that must be tried again wait in a lane.
Everything runs on one event loop. Times are `now_ms()` unless they are said to be the node's.
"""
