"""An ABB B23 at address 3, served on loopback by pymodbus.

Usage: pymodbus_server.py tcp|rtu+tcp PORT KWH
"""

import asyncio
import sys

from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

FRAMERS = {"tcp": FramerType.SOCKET, "rtu+tcp": FramerType.RTU}


def meter(kwh: int) -> SimDevice:
    return SimDevice(
        id=3,
        simdata=[
            SimData(0x5000, values=[100 * kwh, 0], datatype=DataType.UINT64),
            SimData(0x500C, values=[1234, 0], datatype=DataType.UINT64),
            SimData(0x5B00, values=[2301, 2312, 2293], datatype=DataType.UINT32),
            SimData(0x5B0C, values=[1000, 1000, 1000], datatype=DataType.UINT32),
            SimData(0x5B14, values=200_000, datatype=DataType.INT32),
            SimData(0x5B16, values=[200_000, -200_000], datatype=DataType.INT32),
            SimData(0x5B1A, values=200_000, datatype=DataType.INT32),
            SimData(0x5B2C, values=4998, datatype=DataType.UINT16),
            SimData(0x5B3A, values=870, datatype=DataType.INT16),
            SimData(0x8900, values=7_654_321, datatype=DataType.UINT32),
            SimData(0x8960, values="B23 312-100 ", datatype=DataType.STRING),
        ],
    )


async def serve(scheme: str, port: int, kwh: int) -> None:
    address = ("127.0.0.1", port)
    server = ModbusTcpServer(meter(kwh), framer=FRAMERS[scheme], address=address)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
