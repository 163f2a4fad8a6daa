"""A local stand-in for TCGCSV, MTGJSON and the ECB, which holds its clients to TCGCSV's rules.

    python -m tcg_indices_tests.feed_server FOLDER [DAY [PORT]]

answers for one day, by default the last, from a folder like ../shared/data/pokemon-36-days.
"""

import hashlib
import io
import json
import lzma
import re
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import polars as pl

VARIABLES = [f"TCG_INDICES_{name}_URL" for name in ("TCGCSV", "MTGJSON", "ECB")]
STAMP = "/last-updated.txt"
HANG_UP = (0, b"")


@dataclass(frozen=True)
class Market:
    """One category of TCGCSV. `prices` has a `date`, and `products` a `number` and a `rarity`."""

    groups: pl.DataFrame
    products: pl.DataFrame
    prices: pl.DataFrame
    category: int = 3

    @classmethod
    def read(cls, folder):
        names = ("groups", "products", "prices")
        return cls(*(pl.read_parquet(Path(folder, f"{name}.parquet")) for name in names))

    @property
    def days(self):
        return self.prices["date"].unique().sort().to_list()

    def only(self, group_ids):
        frames = (self.groups, self.products, self.prices)
        is_chosen = pl.col("groupId").is_in(list(group_ids))
        return Market(*(frame.filter(is_chosen) for frame in frames), self.category)

    def price_files(self, day):
        """Return each group's answer of prices for a day."""
        prices = self.prices.filter(date=day).drop("date", "categoryId", strict=False)
        groups = prices.partition_by("groupId", as_dict=True, include_key=False)
        return {
            group: envelope(groups[group,].to_dicts() if (group,) in groups else [], counted=False)
            for group in self.groups["groupId"]
        }

    def catalogue_files(self):
        groups = self.products.partition_by("groupId", as_dict=True)
        files = {"groups": envelope(self.groups.to_dicts())}
        for group in self.groups["groupId"]:
            rows = groups[group,].to_dicts() if (group,) in groups else []
            files[f"{group}/products"] = envelope([self._product(row) for row in rows])
        return files

    def write_archives(self, folder, days=None):
        for day in days or self.days:
            for group, content in self.price_files(day).items():
                (place := folder / f"{day}/{self.category}/{group}").mkdir(parents=True)
                (place / "prices").write_bytes(content)
        return folder

    def _product(self, row):
        details = {"Number": row["number"], "Rarity": row["rarity"]}
        details["CardText"] = "<strong>Some rules.</strong> " * 25 if row["rarity"] else None
        return {
            "productId": row["productId"],
            "name": row["name"],
            "cleanName": row["name"],
            "imageUrl": f"https://tcgplayer-cdn.tcgplayer.com/product/{row['productId']}_200w.jpg",
            "categoryId": self.category,
            "groupId": row["groupId"],
            "imageCount": 1,
            "presaleInfo": {"isPresale": False, "releasedOn": None, "note": None},
            "extendedData": [
                {"name": name, "displayName": name, "value": value}
                for name, value in details.items()
                if value
            ],
        }


def envelope(results, counted=True):
    total = {"totalItems": len(results)} if counted and results else {}
    return json.dumps({**total, "success": True, "errors": [], "results": results}).encode()


class FeedServer(ThreadingHTTPServer):
    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.environment = dict.fromkeys(VARIABLES, self.url)
        self.reset()

    def reset(self):
        #: By path: the content, and when it was last written.
        self.files = {}
        #: By path: the status, content and headers to answer with in turn, before the file.
        self.faults = {}
        #: Is called with each path before it is answered.
        self.before_answering = lambda path: None
        #: Each path that was asked for, and each breach of TCGCSV's rules.
        self.requests, self.breaches = [], []
        self.pace_seconds, self.is_throttling, self.dates_its_files = 0.1, False, True
        self._last_request_at, self._given = 0.0, Counter()

    def put(self, path, content, written_at=None):
        """Write a file, unless it is unchanged."""
        if self.files.get(path, [None])[0] != content:
            self.files[path] = content, written_at or datetime.now(UTC)

    def build(self, market, day, hour=20, stamped=True):
        """Put a day of a category in place, as TCGCSV's daily build does."""
        began = datetime(day.year, day.month, day.day, hour, tzinfo=UTC)
        prices = {f"{group}/prices": file for group, file in market.price_files(day).items()}
        for name, content in (market.catalogue_files() | prices).items():
            self.put(f"/tcgplayer/{market.category}/{name}", content, began)
        if stamped:
            ended = began + timedelta(minutes=6, seconds=22)
            self.put(STAMP, ended.strftime("%Y-%m-%dT%H:%M:%S%z").encode(), ended)
            self._given.clear()

    def build_magic(self, day, prices, **tables):
        """Put MTGJSON's files in place. `prices` is by uuid, finish and day."""
        meta = {"date": str(day), "version": f"5.3.0+{day:%Y%m%d}"}
        self.put("/api/v5/Meta.json", json.dumps({"meta": meta, "data": meta}).encode())
        for name, days in (("AllPrices", 90), ("AllPricesToday", 1)):
            data = {uuid: _offers(finishes, day, days) for uuid, finishes in prices.items()}
            text = json.dumps({"meta": meta, "data": data}).encode()
            self.put_checked(f"{name}.json.xz", lzma.compress(text, preset=0))
        for name, rows in tables.items():
            rows.write_parquet(content := io.BytesIO())
            self.put_checked(f"parquet/{name}.parquet", content.getvalue())

    def put_checked(self, name, content):
        self.put(f"/api/v5/{name}", content)
        self.put(f"/api/v5/{name}.sha256", hashlib.sha256(content).hexdigest().encode())

    def take_requests(self):
        taken, self.requests = self.requests, []
        return taken

    def answer(self, path, headers):
        arrived_at = time.monotonic()
        self.requests.append(path)
        self.before_answering(path)
        if path == STAMP or path.startswith("/tcgplayer/"):
            if not re.fullmatch(r"(?!python-)[\w-]+/\d+\.\d+\.\d+", headers.get("User-Agent", "")):
                self.breaches.append(f"no User-Agent of its own for {path}")
                return 401, b"Set a User-Agent that names your application."
            if arrived_at - self._last_request_at < self.pace_seconds:
                self.breaches.append(f"too soon for {path}")
                self.is_throttling = True
            self._last_request_at = arrived_at
            if self.is_throttling:
                return 429, b"Too many requests."
        if self.faults.get(path):
            return self.faults[path].pop(0)
        if path not in self.files:
            return 403, b"<Error><Code>AccessDenied</Code></Error>"
        content, written_at = self.files[path]
        etag = f'"{hashlib.md5(content).hexdigest()}"'
        about = [("ETag", etag), ("Content-Type", "text/json")]
        about += [("Last-Modified", format_datetime(written_at, True))] * self.dates_its_files
        if headers.get("If-None-Match") == etag:
            return 304, b"", *about
        self._given[path] += path.endswith("/prices")
        if self._given[path] > 1:
            self.breaches.append(f"twice in one build for {path}")
        return 200, content, *about

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        status, content, *headers = self.server.answer(self.path, self.headers)
        if not status:
            self.close_connection = True
            return
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)
        self.close_connection |= "Content-Length" in dict(headers)

    def log_message(self, *_):
        pass


def _offers(finishes, last, days):
    retail = {
        finish: {str(day): price for day, price in prices.items() if 0 <= (last - day).days < days}
        for finish, prices in finishes.items()
    }
    other = {"retail": {"normal": {str(last): 777}}, "buylist": {}, "currency": "EUR"}
    tcgplayer = {"buylist": {"normal": {str(last): 0.01}}, "retail": retail, "currency": "USD"}
    return {"mtgo": {"cardhoarder": other}, "paper": {"cardmarket": other, "tcgplayer": tcgplayer}}


@contextmanager
def serving(port=0):
    with FeedServer(port) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.05])
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


def main(folder, day=None, port=0):
    market = Market.read(folder)
    with serving(int(port)) as server, suppress(KeyboardInterrupt):
        server.build(market, date.fromisoformat(day) if day else market.days[-1])
        print("export", *(f"{name}={server.url}" for name in VARIABLES), flush=True)
        threading.Event().wait()


if __name__ == "__main__":
    main(*sys.argv[1:])
