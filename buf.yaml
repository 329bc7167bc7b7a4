version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENT_SERVICE
    - COMMENT_RPC
    - COMMENT_MESSAGE
  ignore_only:
    # Every stream of the first peer service carries the same Frame.
    RPC_REQUEST_RESPONSE_UNIQUE: [proto/hypercache/peer/v1]
    RPC_REQUEST_STANDARD_NAME: [proto/hypercache/peer/v1]
    RPC_RESPONSE_STANDARD_NAME: [proto/hypercache/peer/v1]
breaking:
  use:
    - FILE
