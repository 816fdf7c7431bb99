"""The least that reading the load benchmark's tags each second can cost: asyncua, and nothing done with the values."""

import asyncio
import sys
import time

from asyncua import Client, ua

CHUNK = 1000


async def poll(url: str, count: int) -> None:
    async with Client(url, timeout=20, watchdog_intervall=20) as client:
        index = await client.get_namespace_index("urn:rto:sim")
        nodes = [ua.NodeId.from_string(f"ns={index};s=Y{number}") for number in range(count)]
        requests = [ua.ReadValueId(NodeId=node, AttributeId=ua.UInt32(ua.AttributeIds.Value)) for node in nodes]
        while True:
            started = time.monotonic()
            for start in range(0, count, CHUNK):
                await client.uaclient.read(ua.ReadParameters(NodesToRead=requests[start : start + CHUNK]))
            await asyncio.sleep(started + 1 - time.monotonic())


if __name__ == "__main__":
    asyncio.run(poll(sys.argv[1], int(sys.argv[2])))
