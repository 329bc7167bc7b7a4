apiVersion: v2
name: hypercache
description: A replicated in-memory cache served over gRPC
type: application
version: 0.1.0
appVersion: 0.1.0
