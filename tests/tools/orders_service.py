"""An ordinary FastAPI service with fictional orders. It knows nothing of Rowgate."""

import csv
import hashlib
import io
import json
from typing import Annotated

from fastapi import FastAPI, Form, HTTPException, Query, UploadFile
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

app = FastAPI()
REGIONS = {"NA": "North America", "EMEA": "Europe"}
orders = {
    number: {"id": number, "region": region, "region.name": REGIONS[region], "note": f'Line one,\n"{region}" two'}
    for number, region in enumerate(["NA", "EMEA", "NA", "EMEA"], 1)
}


class Change(BaseModel):
    id: int
    region: str | None = None
    note: str | None = None


def stored(number):
    if number not in orders:
        raise HTTPException(404)
    return orders[number]


@app.get("/orders")
def list_orders(region: Annotated[list[str] | None, Query()] = None):
    return [order for order in orders.values() if not region or order["region"] in region]


@app.get("/orders/export.csv")
def export_csv():
    text = io.StringIO()
    writer = csv.DictWriter(text, list(orders[1]))
    writer.writeheader()
    writer.writerows(orders.values())
    return StreamingResponse(iter(text.getvalue().splitlines(keepends=True)), media_type="text/csv")


@app.get("/orders/export.ndjson")
def export_ndjson():
    lines = (json.dumps(order) + "\n" for order in orders.values())
    return StreamingResponse(lines, media_type="application/x-ndjson")


@app.get("/orders/{number}")
def read_order(number: int):
    return stored(number)


@app.patch("/orders/{number}")
def move_order(number: int, region: str):
    stored(number)["region"] = region
    return stored(number)


@app.patch("/orders")
def change_orders(changes: list[Change]):
    for change in changes:
        stored(change.id).update(change.model_dump(exclude_unset=True))
    return {"changed": len(changes)}


@app.post("/uploads")
async def upload(region: Annotated[str, Form()], file: UploadFile):
    return {"region": region, "name": file.filename, "sha256": hashlib.sha256(await file.read()).hexdigest()}
