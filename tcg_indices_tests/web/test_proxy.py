"""The manual's recipe for a public site, run with a real nginx."""

import re
from pathlib import Path

import httpx

from tcg_indices_tests import servers
from tcg_indices_tests.homes import PROGRAM, cli

MANUAL = Path(__file__).parents[2] / "docs/pages.md"
AROUND = """daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}
http {{ access_log off; {paths}
{recipe}
server {{ listen 127.0.0.1:{bare}; location / {{ proxy_pass http://127.0.0.1:{port}; }} }} }}"""


def test_behind_nginx_nobody_sees_a_sale_and_the_site_works(demo_home, tmp_path):
    nginx = servers.installed("nginx")
    port, public, bare = (servers.free_port() for _ in range(3))
    recipe = re.search(r"```nginx\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1]
    recipe = recipe.replace("listen 80;", f"listen 127.0.0.1:{public};").replace(
        ":8000", f":{port}"
    )
    kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    paths = " ".join(f"{kind}_temp_path {tmp_path};" for kind in kinds)
    (settings := tmp_path / "nginx.conf").write_text(
        AROUND.format(folder=tmp_path, paths=paths, recipe=recipe, bare=bare, port=port)
    )
    serve = [
        *PROGRAM,
        "serve",
        "--home",
        demo_home,
        "--port",
        port,
        "--hide-sales",
        "--no-pictures",
    ]
    with (
        servers.started(*serve, log=(log := tmp_path / "serve.log"), port=port),
        servers.started(nginx, "-e", "stderr", "-c", settings, log=tmp_path / "log", port=bare),
        httpx.Client(base_url=f"http://127.0.0.1:{public}", timeout=120, trust_env=False) as site,
    ):
        for through in (port, public, bare):
            assert site.get(f"http://127.0.0.1:{through}/api/cards/3/sales").status_code == 403
        overview = site.get("/")
        assert "Most traded" in overview.text and "Record sales" not in overview.text
        assert "img-src 'self';" in overview.headers["content-security-policy"]
        listed = site.get("/api/indices?limit=1", headers={"Host": "cards.example"})
        assert listed.links["next"]["url"].startswith("http://cards.example/api/indices?")
        # Larger than nginx takes by default.
        rows = "printing_id,grader,grade,notes\n" + f"3,PSA,9,{'x' * 2000}\n" * 600
        assert site.post("/collection", files={"file": ("mine.csv", rows)}).status_code == 200
    assert "Single sales are shown to nobody." in log.read_text()


def test_sales_cannot_be_both_shown_and_hidden(tmp_path):
    flags = "--show-sales", "--hide-sales"
    assert "not both" in cli("serve", "--home", tmp_path, *flags, code=2).stderr
