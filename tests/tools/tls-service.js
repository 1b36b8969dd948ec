// usage: node tls-service.js FOLDER
// Takes only clients with a certificate of ours.pem, and answers with the protocol, their name and their body.
import { readFileSync } from "node:fs";
import { createSecureServer } from "node:http2";
import { text } from "node:stream/consumers";

const [ca, cert, key] = ["ours.pem", "service.pem", "service.key"].map((name) => readFileSync(`${process.argv[2]}/${name}`));
const server = createSecureServer({ ca, cert, key, requestCert: true, allowHTTP1: true }, async (request, reply) => {
  console.log("served");
  reply.end(`${request.httpVersion} ${request.socket.getPeerCertificate().subjectaltname} ${await text(request)}`);
});
server.listen(0, "127.0.0.1", () => console.log(`https://127.0.0.1:${server.address().port}`));
