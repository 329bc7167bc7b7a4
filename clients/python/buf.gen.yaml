# The stubs are committed, so that installing needs no compiler. They come from Debian 12's protoc 3.21 and
# gRPC 1.51: newer generators write code that refuses any runtime older than themselves.
version: v2
inputs:
  - directory: proto
    paths: [proto/hypercache/v1/cache.proto]
plugins:
  - protoc_builtin: python
    out: clients/python/src
  - protoc_builtin: pyi
    out: clients/python/src
  - local: grpc_python_plugin
    out: clients/python/src
