/** Where a node can be reached, each as `host:port`. A listener that is off has an empty one. */
export interface NodeAddresses {
  grpc: string;
  peer: string;
  api: string;
  management: string;
}
