// usage: node plain-service.js ADDRESS PORT
// Answers with its own address, in two pieces, so that it can die between them. With ?drop, it hangs up.
import { createServer } from "node:http";

const [address, port] = process.argv.slice(2);
const server = createServer((request, reply) => {
  if (request.url.includes("?drop")) {
    console.log(request.url);
    return request.socket.destroy();
  }
  reply.writeHead(200, { "content-length": address.length + 1 }).write(address);
  setTimeout(() => reply.end("\n"), 5);
});
server.listen(port, address, () => console.log(`http://${address}:${server.address().port}`));
