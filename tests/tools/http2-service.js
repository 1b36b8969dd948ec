// A service that speaks HTTP/2 without TLS. It prints its address.
import { createServer } from "node:http2";

const server = createServer((_request, response) => response.end("rows"));
server.listen(0, "127.0.0.1", () => console.log(`127.0.0.1:${server.address().port}`));
