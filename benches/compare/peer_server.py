"""implicit behind FastAPI, with the route and the JSON of `als-gpu serve`. PEER_MODEL names its pickle."""

import os
import pickle
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import JSONResponse

model, history, users, items = pickle.loads(Path(os.environ["PEER_MODEL"]).read_bytes())
rows = {user: row for row, user in enumerate(users)}
app = FastAPI()


@app.get("/users/{user}/recommendations")
async def recommendations(user: str, k: int = 10) -> JSONResponse:
    found, scores = model.recommend(rows[user], history[rows[user]], N=k)
    lines = enumerate(zip(found.tolist(), scores.tolist(), strict=True), 1)
    return JSONResponse([{"rank": n, "item": items[at], "title": None, "score": s} for n, (at, s) in lines])
