"""Starts a bill run, and waits for a worker to finish it."""

from tests.support.waiting import until

RUN = """id status accountCount doneCount billedCount errorCount
    exceptions { nodes { account { number } error { code } } } bills { nodes { id status } }"""


async def run(county, mutation="billRunStart", select=RUN, **input):
    started = await county.do(
        mutation, **(input if "id" in input else {"cycle": "MONTHLY"} | input)
    )
    await until(lambda: county.node(started["id"], "BillRun", "status"), {"status": "FINISHED"})
    return await county.node(started["id"], "BillRun", select)
