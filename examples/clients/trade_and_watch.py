"""With asyncio: send a trade in HGX's largest member, and print the levels that follow.

Start `indexloom demo --port 50051`, then: python trade_and_watch.py 127.0.0.1:50055 127.0.0.1:50054
"""

import asyncio
import sys

from indexloom.client import AsyncClient


async def main(address: str, feed_address: str) -> None:
    async with AsyncClient(address, feed_address=feed_address) as client:
        largest = (await client.weights("HGX")).members[0]
        async with client.ticks() as feed:
            await feed.send(largest.symbol, round(largest.price * 1.01, 2))
        print(f"trades stored: {feed.accepted}")
        seen = 0
        async for level in client.subscribe(["HGX"]):
            print(level.symbol, level.sequence, f"{level.value:.2f}", level.status)
            if (seen := seen + 1) == 5:
                break


asyncio.run(main(*sys.argv[1:]))
