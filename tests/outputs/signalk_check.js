// Reads a JSON list of deltas. Prints what the Signal K schema finds wrong with them, and the vessel that they add up to.
import { readFileSync } from "node:fs";
import schema from "@signalk/signalk-schema";

const self = "urn:mrn:signalk:uuid:c0d79334-4e25-4245-8892-54e8ccc8021d";
const model = new schema.FullSignalK(self, "uuid");
const errors = [];
const check = (result) => errors.push(...(result.valid ? [] : result.errors)); // a valid tree lists its unused alternatives
for (const delta of JSON.parse(readFileSync(0, "utf8"))) {
  check(schema.validateDelta(delta));
  model.addDelta({ ...delta, context: delta.context.replace("self", self) });
}
const full = model.retrieve();
check(schema.validateFull(full));
console.log(JSON.stringify({ errors: errors.map((e) => `${e.dataPath}: ${e.message}`), vessel: full.vessels[self] }));
