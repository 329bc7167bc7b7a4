import { request as plainRequest, type IncomingMessage } from "node:http";
import { request as secureRequest, type RequestOptions } from "node:https";

export interface RequestParts extends Pick<RequestOptions, "headers" | "ca" | "cert" | "key"> {
  /** Anything but text or bytes is sent as JSON. */
  body?: unknown;
  token?: string;
}

/** Sends `"PUT /v1/cache/k"` on a new connection. Unlike fetch, it leaves the path and the headers alone. */
export async function request(address: string, line: string, { body, token, ...parts }: RequestParts = {}) {
  const [method, path] = line.split(" ");
  const [host, port] = address.split(":");
  const headers = { ...parts.headers, ...(token && { authorization: `Bearer ${token}` }) };
  const options = { ...parts, method, path, host, port, headers, agent: false, maxHeaderSize: 2 ** 16 };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    (parts.ca ? secureRequest : plainRequest)(options, resolve)
      .on("error", reject)
      .end(typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body));
  });
  const bytes = Buffer.concat(await response.toArray());
  const isJson = response.headers["content-type"] === "application/json" && method !== "HEAD";
  return {
    status: response.statusCode!,
    headers: response.headers,
    bytes,
    json: isJson ? JSON.parse(bytes.toString()) : undefined,
  };
}

export type Response = Awaited<ReturnType<typeof request>>;
