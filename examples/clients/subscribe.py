"""Print HGX's last closes, its largest members, and five levels as they are published.

Start `indexloom demo --port 50051`, then: python subscribe.py 127.0.0.1:50055
"""

import sys
from itertools import islice

from indexloom.client import Client

with Client(sys.argv[1]) as client:
    for day in client.history("HGX")[-3:]:
        print(day.day, f"{day.level:.2f}", day.status)
    for member in client.weights("HGX").members[:3]:
        print(member.symbol, f"{member.weight:.2%}")
    # The loop outlasts a broken connection, and misses no level.
    for level in islice(client.subscribe(["HGX"]), 5):
        print(level.symbol, level.sequence, f"{level.value:.2f}", level.status)
