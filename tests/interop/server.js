// The tests' small plant on node-opcua, an OPC UA stack that shares no code with asyncua.
// Arguments: port, folder for certificates, number of spare namespaces, and "secure" or "open".
const path = require("path");
const ua = require("node-opcua");

const [port, pki, spare, security] = process.argv.slice(2);
const secure = security === "secure";
const say = (entry) => console.log("@" + JSON.stringify(entry));
const noise = (size) => size * (Math.random() + Math.random() + Math.random() - 1.5) * 2;

async function main() {
  const server = new ua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    allowAnonymous: !secure,
    securityPolicies: secure ? [ua.SecurityPolicy.Basic256Sha256] : [ua.SecurityPolicy.None],
    securityModes: [secure ? ua.MessageSecurityMode.SignAndEncrypt : ua.MessageSecurityMode.None],
    serverCertificateManager: new ua.OPCUACertificateManager({ rootFolder: pki, automaticallyAcceptUnknownCertificate: false }),
    userCertificateManager: new ua.OPCUACertificateManager({ rootFolder: path.join(pki, "users") }),
    userManager: { isValidUser: (name, password) => name === "rto" && password === process.env.TEST_PASSWORD },
    serverCapabilities: { operationLimits: { maxNodesPerRead: 5, maxNodesPerBrowse: 5 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  for (let number = 0; number < Number(spare); number++) space.registerNamespace(`urn:spare:${number}`);
  const namespace = space.registerNamespace("urn:test");
  const folder = namespace.addFolder(space.rootFolder.objects, { browseName: "Plant" });
  const state = { "X.SP": 2, "Z.SP": 120, REQUEST: 2, STATUS: 0, HEARTBEAT: 0 };

  function add(name, type, read, writable) {
    const value = { get: () => new ua.Variant({ dataType: type, value: read() }) };
    if (writable) {
      value.set = (variant) => {
        state[name] = variant.value;
        if (name.endsWith(".SP")) say({ x: state["X.SP"], z: state["Z.SP"] });
        return ua.StatusCodes.Good;
      };
    }
    namespace.addVariable({ organizedBy: folder, nodeId: `s=${name}`, browseName: name, dataType: type, minimumSamplingInterval: 1, value });
  }
  const types = { "X.SP": "Float", "Z.SP": "Double", REQUEST: "Int16", STATUS: "Byte", HEARTBEAT: "UInt32" };
  for (const [name, type] of Object.entries(types)) add(name, type, () => state[name], true);
  add("PROFIT", "Double", () => 100 - (state["X.SP"] - 6.5) ** 2 - 0.01 * (state["Z.SP"] - 160) ** 2 + noise(0.08));
  add("LOAD", "Float", () => state["X.SP"] + 0.05 * state["Z.SP"] + noise(0.008));
  add("FEED", "Float", () => 1);
  add("SPEED", "Double", () => 400);

  server.on("session_activated", () => say({ session: true }));
  server.on("newChannel", (channel) => {
    let token = 0;
    channel.on("message", (message) => {
      const latest = message.securityHeader.tokenId;
      if (token && latest !== token) say({ renewed: true });
      token = latest;
    });
  });
  await server.start();
  say({ port: server.endpoints[0].port, certificate: server.certificateFile });
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
