// Prints five levels of HGX as they are published, with no generated code.
// Start `indexloom demo --port 50051`, then: npm install && node subscribe.js 127.0.0.1:50055
const path = require("node:path");
const grpc = require("@grpc/grpc-js");
const protoLoader = require("@grpc/proto-loader");

const protos = protoLoader.loadSync("indexloom/v1/dissemination.proto", {
  includeDirs: [path.join(__dirname, "../../../protos")],
  enums: String,
  longs: String,
  defaults: true,
});
const { DisseminationService } = grpc.loadPackageDefinition(protos).indexloom.v1;
const client = new DisseminationService(process.argv[2], grpc.credentials.createInsecure());

const metadata = new grpc.Metadata();
if (process.env.INDEXLOOM_TOKEN) {
  metadata.set("authorization", `Bearer ${process.env.INDEXLOOM_TOKEN}`);
}

async function main() {
  // To resume after a broken connection, add resumeAfter: { HGX: lastSequence }.
  const stream = client.subscribe({ symbols: ["HGX"] }, metadata);
  let seen = 0;
  for await (const response of stream) {
    for (const level of response.levels) {
      console.log(level.symbol, level.sequence, level.value.toFixed(2), level.status);
      if (++seen === 5) return stream.cancel();
    }
  }
}

main()
  .catch((error) => {
    console.error(error.message);
    process.exitCode = 1;
  })
  .finally(() => client.close());
