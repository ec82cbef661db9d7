// Connects with Foxglove's own client, subscribes to every channel, and prints a line of JSON for each thing it hears.
// Usage: node foxglove_client.js URL SUBPROTOCOL
import rosmsg from "@foxglove/rosmsg";
import serialization from "@foxglove/rosmsg2-serialization";
import protocol from "@foxglove/ws-protocol";
import WebSocket from "ws";

const [url, subprotocol] = process.argv.slice(2);
protocol.FoxgloveClient.SUPPORTED_SUBPROTOCOL = subprotocol;
const client = new protocol.FoxgloveClient({ ws: new WebSocket(url, [subprotocol]) });
const subscriptions = new Map();
const print = (content) => console.log(JSON.stringify(content, (_, v) => (ArrayBuffer.isView(v) ? [...v] : v)));

client.on("serverInfo", ({ name }) => print({ topic: "serverInfo", message: name }));
client.on("status", (message) => print({ topic: "status", message }));
client.on("error", (error) => print({ topic: "error", message: String(error) }));
client.on("advertise", (channels) => {
  for (const { id, topic, schema, schemaName } of channels) {
    const reader = new serialization.MessageReader(rosmsg.parse(schema, { ros2: true }));
    subscriptions.set(client.subscribe(id), { topic, schemaName, reader });
  }
});
client.on("message", ({ subscriptionId, timestamp, data }) => {
  const { topic, schemaName, reader } = subscriptions.get(subscriptionId);
  print({ topic, schemaName, unix: Number(timestamp) / 1e9, message: reader.readMessage(data) });
});
