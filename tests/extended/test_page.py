"""The page in Chromium, over a real broker, service and `serve`. Each test has a stream of its own."""

import contextlib
import http.server
import re
import signal
import threading
import uuid
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest
from confluent_kafka import TopicPartition
from playwright.sync_api import expect

from benchmarks.browser import chromium
from coca_stream import PointProducer
from tests.support.processes import wait_until
from tests.support.serve import start_serve
from tests.support.service import Service, results

SETTINGS = """
releases = true
center_commands = true
max_centers = 1
[streams.pacific]
metric = "haversine"
[streams.crowd]
capacity = 1
max_centers = 100_000
"""
HOSTILE = (
    '<img src=x onerror="window.broken=1">',
    "</script><script>window.broken=1</script>",
    '<a href="/elsewhere">%{x}</a> &lt; $x$',
    "../a/b?id=c&d=%2F#e+f",
    "'; DROP TABLE events; --",
    "__proto__",
    " \u202eright to left 日本語 🚚 ",
)
WATCH_POLICY = (
    "addEventListener('securitypolicyviolation', (e) => reportError(new Error(e.violatedDirective)))"
)
DESKTOP = {"viewport": {"width": 1280, "height": 900}, "locale": "en-US"}
MARKS = "name => marks.data?.find((trace) => trace.name === name)?.x.length ?? 0"
PATIENCE = 60_000  # milliseconds

expect.set_options(timeout=PATIENCE)


def serve(site, port=0, **flags):
    """The process, with its `port` and its `url`."""
    server, api = start_serve(site, port=port, index=site.folder / f"{len(site.processes)}.sqlite", **flags)
    server.port, server.url = api.port, api.url
    return server


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def desktop(browser):
    """A window that tests share, as each new one costs seconds."""
    context = browser.new_context(**DESKTOP)
    context.new_page()
    return context


@pytest.fixture(scope="module")
def site(kafka, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "settings.toml").write_text(SETTINGS)
    name = f"page-{uuid.uuid4().hex[:8]}"
    with Service(kafka.bootstrap_servers, name, folder, config=folder / "settings.toml") as site:
        site.start()
        site.url = serve(site).url
        yield site


@pytest.fixture(scope="module")
def producer(site):
    with PointProducer(site.servers, name=site.name, broker_timeout=60) as producer:
        yield producer


@pytest.fixture
def stream(producer, name):
    """Two depots. `a` and `b` fill south, and `c` is in north."""
    producer.add_center("south", [0, 0], capacity=2, stream=name)
    producer.add_center("north", [3, 4], capacity=4, stream=name)
    producer.send_many(["a", "b", "c"], [[0, 1], [1, 0], [3, 2]], stream=name)
    producer.flush()
    return name


@pytest.fixture
def visit(browser, desktop, site):
    """Opens the page. It may not fail, break the policy, or ask any other server than `also`."""
    faults = []
    with contextlib.ExitStack() as stack:

        def visit(url=None, context=None, also=None, **chosen):
            url = url or site.url
            own = context and stack.enter_context(
                contextlib.closing(browser.new_context(**DESKTOP | context))
            )
            page = stack.enter_context(contextlib.closing((own or desktop).new_page()))
            page.set_default_timeout(PATIENCE)
            page.add_init_script(WATCH_POLICY)
            allowed = {urlsplit(url).netloc, also}
            page.on("request", lambda sent: urlsplit(sent.url).netloc in allowed or faults.append(sent.url))
            page.on("pageerror", faults.append)
            page.goto(f"{url}?{urlencode(chosen)}" if chosen else url)
            return page

        yield visit
    assert not faults


def search(page, point_id):
    page.get_by_role("searchbox").fill(point_id)
    page.get_by_role("button", name="Find").click()
    return page.locator("#verdict")


def rows(page):
    return page.locator("#center-rows tr")


def await_marks(page, **counts):
    for state, count in counts.items():
        wait_until(lambda: page.evaluate(MARKS, state) == count, f"{count} {state} marks", 60)  # noqa: B023


def ranges(page):
    return page.evaluate("[...marks.layout.xaxis.range, ...marks.layout.yaxis.range]")


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_a_search_tells_where_a_point_went_and_what_became_of_it(visit, stream, producer):
    page = visit(stream=stream)
    expect(search(page, "c")).to_have_text("Held by north, at a distance of 2.")
    await_marks(page, chosen=1)
    assert page.evaluate("[marks.data.at(-1).x, marks.data.at(-1).y]") == [[3], [4]]
    expect(page.locator("#member-list a")).to_have_text(["c"])

    producer.release("c", stream=stream)
    producer.send("flat", [1], stream=stream)
    expect(page.locator("#verdict")).to_contain_text("Released from north")
    expect(page.locator("#story li")).to_contain_text(["went to north", "was released from north"])
    expect(search(page, "flat")).to_contain_text("Rejected: wrong_dimensions")
    expect(page.locator("#rejections figcaption")).to_have_text("wrong_dimensions 1")
    expect(search(page, "nobody")).to_contain_text("nobody")
    await_marks(page, chosen=0)
    producer.send("nobody", [3, 4], stream=stream)
    expect(page.locator("#verdict")).to_contain_text("Held by north")


def test_events_move_the_page_and_leave_the_users_zoom_focus_and_selection(visit, stream, producer):
    page = visit(stream=stream)
    expect(rows(page)).to_have_text(["south2 / 2 full", "north1 / 4 open"])
    await_marks(page, full=1, open=1)
    whole = ranges(page)
    page.mouse.move(*middle(page.locator("#map")))
    page.mouse.wheel(0, 240)
    zoomed = wait_until(lambda: ranges(page) != whole and ranges(page), "the zoom")
    assert zoomed[1] - zoomed[0] == pytest.approx(2 * (whole[1] - whole[0]), rel=1e-3)
    page.get_by_role("searchbox").fill("half an i")
    page.evaluate("getSelection().selectAllChildren(document.querySelector('#totals dt'))")

    producer.release_many(["a", "b"], stream=stream)
    producer.pause_center("south", stream=stream)
    producer.add_center("far", [100, 100], stream=stream, capacity=9)
    producer.send_many(["d", "e", "f"], [[3, 3]] * 3, stream=stream)
    expect(rows(page).first).to_have_text("north4 / 4 full")
    await_marks(page, full=1, paused=1, open=0)
    expect(page.locator("#totals dd").first).to_have_text("4 of 6 assigned")
    expect(page.locator("#event-list")).to_contain_text("f went to north")
    expect(page.locator("#room figcaption")).to_have_text("load 4room 9")
    assert ranges(page) == zoomed
    expect(page.get_by_role("searchbox")).to_be_focused()
    expect(page.get_by_role("searchbox")).to_have_value("half an i")
    assert page.evaluate("getSelection().toString()") == "Points held"

    producer.retire_center("south", stream=stream)
    page.get_by_role("combobox", name="Which centers").select_option("closed")
    expect(rows(page)).to_have_text(["south0 / 2 closed"])
    rows(page).get_by_role("link").click()
    await_marks(page, closed=1, paused=0)


def test_it_works_by_keyboard_and_a_focused_row_keeps_its_place(visit, stream, producer):
    page = visit(stream=stream)
    await_marks(page, full=1, open=1)
    before = ranges(page)
    page.keyboard.press("/")
    page.keyboard.type("a\n")
    expect(page.locator("#verdict")).to_contain_text("Held by south")
    for key in ("Escape", *["Tab"] * 5, "ArrowRight"):  # past four buttons
        page.keyboard.press(key)
    wait_until(lambda: ranges(page)[0] > before[0], "the map to move")
    page.keyboard.press("0")
    wait_until(lambda: ranges(page) == before, "the whole map")

    south = rows(page).get_by_role("link", name="south")
    for _ in range(2):  # past the choice of states
        page.keyboard.press("Tab")
    expect(south).to_be_focused()
    producer.release_many(["a", "b"], stream=stream)
    expect(rows(page)).to_have_text(["south0 / 2 open", "north1 / 4 open"])
    page.keyboard.press("Enter")
    expect(page.get_by_role("region", name="south")).to_be_focused()
    page.keyboard.press("Escape")
    expect(page.locator("#centers :focus")).to_have_count(1)


def test_a_link_shows_another_person_the_same_and_back_undoes_a_choice(visit, stream):
    page = visit(stream=stream)
    await_marks(page, full=1, open=1)
    x0, x1, y0, y1 = ranges(page)
    area = page.locator("#map").bounding_box()
    north = {"x": area["width"] * (3 - x0) / (x1 - x0), "y": area["height"] * (y1 - 4) / (y1 - y0)}
    page.locator("#map").hover(position=north)
    expect(page.locator("#tip")).to_have_text("north1 / 4, open")
    page.locator("#map").click(position=north)
    expect(page.locator("#details-title")).to_have_text("north")
    page.locator("#member-list").get_by_role("link", name="c").click()
    page.mouse.move(*middle(page.locator("#map")))
    page.mouse.down()
    page.mouse.move(*np.add(middle(page.locator("#map")), (100, 0)))
    page.mouse.up()
    wait_until(lambda: ranges(page)[0] < x0, "the drag")
    assert ranges(page)[0] == pytest.approx(x0 - 100 * (x1 - x0) / area["width"], abs=0.01)

    other = visit(page.url)
    expect(other.locator("#verdict")).to_contain_text("Held by north")
    await_marks(other, chosen=1)
    assert ranges(other) == ranges(page)
    page.go_back()
    expect(page.locator("#details-title")).to_have_text("north")


def test_hostile_ids_names_and_streams_stay_text(visit, producer):
    stream = "".join(HOSTILE[:4])
    for place, text in enumerate(HOSTILE):
        producer.add_center(text, [place, place], stream=stream)
        producer.send(text, [place, place], stream=stream)
    producer.send("first", [0, 0])
    page = visit(stream="default")
    page.get_by_role("combobox", name="Stream").select_option(stream)
    for texts in ("#center-rows a", "#labels span"):
        expect(page.locator(texts)).to_have_count(len(HOSTILE))
        assert sorted(page.locator(texts).all_text_contents()) == sorted(HOSTILE)
    for text in HOSTILE:
        expect(search(page, text)).to_have_text(f"Held by {text}, at a distance of 0.")
        assert page.locator("#member-list a").all_text_contents() == [text]
    page.reload()
    expect(page.locator("#verdict")).to_contain_text(HOSTILE[-1])
    expect(search(page, f"no {HOSTILE[0]}")).to_contain_text("<img src=x")
    assert page.title().startswith(stream)
    assert page.locator("body script, #board img, a[href='/elsewhere']").count() == 0
    assert page.evaluate("window.broken") is None


def test_a_lost_connection_is_shown_and_what_was_missed_comes_with_its_return(visit, site, stream, producer):
    server = serve(site)
    page = visit(server.url, stream=stream)
    expect(rows(page).last).to_have_text("north1 / 4 open")
    expect(page.locator("#banner")).to_be_empty()
    server.kill()
    expect(page.locator("#banner")).to_contain_text("is lost")
    producer.send("d", [3, 4], stream=stream)
    server = serve(site, server.port)
    expect(rows(page).last).to_have_text("north2 / 4 open")
    expect(page.locator("#banner")).to_be_empty()

    server.signal(signal.SIGSTOP)  # as when a network drops the packets
    expect(page.locator("#state")).to_have_text("Disconnected")
    server.signal(signal.SIGCONT)
    expect(page.locator("#state")).to_have_text("Live")
    server.kill()


def test_the_empty_page_says_what_to_do_and_turns_to_the_first_stream(visit, kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path) as new:
        page = visit(serve(new).url)
        expect(page.locator("#empty")).to_contain_text(f"coca-stream produce --name {name} points.csv")
        expect(page.locator("#state")).to_have_text("Waiting")
        with PointProducer(new.servers, name=name) as producer:
            producer.send("only", np.arange(40), stream="vectors")
        new.run()
        expect(page.locator("#map-caption")).to_contain_text("1 center · a flat view")
        await_marks(page, open=1)
        expect(search(page, "only")).to_contain_text("Held by center 0")
        expect(page.locator("#center")).to_contain_text("14, 15 and 24 others")


def test_the_greatest_numbers_and_a_charts_hover_break_no_policy(visit, producer, name):
    for place in (-1e90, 1e90):
        producer.add_center(str(place), [place], capacity=2**52, stream=name)
    page = visit(stream=name)
    await_marks(page, open=2)
    expect(page.locator("#marks")).to_contain_text("e+")
    expect(page.locator("#room figcaption")).to_contain_text(f"room {2**53:,}")

    def hovered():
        page.locator("#room .chart").hover()
        return "room" in page.locator("#room .hoverlayer").text_content()

    wait_until(hovered, "the chart's label", 60)


def test_a_past_that_is_lost_is_told_and_no_id_is_called_unknown(visit, kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path) as old:
        with PointProducer(old.servers, name=name) as producer:
            producer.send_many(["lost", "kept"], [[0, 0], [1, 1]])
        old.run()
        results(old.admin.delete_records([TopicPartition(old.topic("assignments"), 0, 1)]))
        page = visit(serve(old).url, id="lost")
        expect(page.locator("#state")).to_have_text("Live, but incomplete")
        expect(page.locator("#banner")).to_contain_text("were deleted")
        expect(page.locator("#verdict")).to_contain_text("were deleted")
        expect(page.locator("#map-caption")).to_contain_text("loads are not exact")


def test_a_narrow_screen_needs_no_sideways_scrolling_and_fingers_zoom(visit, stream, producer):
    producer.send("w" * 200, [3, 4], stream=stream)
    phone = {"viewport": {"width": 320, "height": 640}, "has_touch": True, "color_scheme": "dark"}
    page = visit(context=phone, stream=stream)
    expect(search(page, "w" * 200)).to_contain_text("Held by north")
    expect(page.locator("#verdict")).to_be_in_viewport()
    await_marks(page, chosen=1)
    assert page.evaluate("document.documentElement.scrollWidth") == 320

    page.locator("#map").scroll_into_view_if_needed()
    (x, y), before = middle(page.locator("#map")), ranges(page)
    screen = page.context.new_cdp_session(page)
    for kind, gaps in (("touchStart", (-30, 30)), ("touchMove", (-60, 60)), ("touchEnd", ())):
        fingers = [{"x": x + gap, "y": y} for gap in gaps]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    wait_until(lambda: np.ptp(ranges(page)[:2]) < 0.6 * np.ptp(before[:2]), "the pinch")


def test_many_centers_are_groups_until_one_zooms_in_and_the_table_has_pages(visit, producer):
    points = np.random.default_rng(0).random((3000, 2))
    producer.send_many(range(len(points)), points, stream="crowd")
    page = visit(stream="crowd")
    expect(page.locator("#map-caption")).to_contain_text("3,000 centers · in groups")
    for _ in range(2):
        page.get_by_role("button", name="Zoom in").click()
    expect(page.locator("#map-caption")).to_have_text(re.compile(r"^\d+ centers in this area$"))
    x0, x1, y0, y1 = ranges(page)
    await_marks(page, full=np.all((points >= (x0, y0)) & (points <= (x1, y1)), axis=1).sum())

    first = rows(page).all_text_contents()
    page.locator("#center-pages").get_by_role("button", name="Next").click()
    expect(page.locator("#center-pages")).to_contain_text("3,000 centers, page 2")
    assert not set(first) & set(rows(page).all_text_contents())
    page.locator("#center-pages").get_by_role("button", name="Previous").click()
    expect(rows(page)).to_have_text(first)


@pytest.fixture
def tile_server():
    """Its address, and the path and the referrer of each request."""
    asked = []

    class Tiles(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, self.headers["Referer"]))
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>')

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}", asked
        server.shutdown()


def test_places_meet_across_the_date_line_and_lie_on_their_tiles(visit, site, producer, tile_server):
    places = {"west": (60, 179), "east": (60, -179), "north": (61, 179)}
    for name, place in places.items():
        producer.add_center(name, place, stream="pacific")
    address, asked = tile_server
    server = serve(site, tiles=f"http://{address}/{{z}}/{{x}}/{{y}}.png")
    page = visit(server.url, also=address, stream="pacific")
    await_marks(page, open=3)
    page.get_by_role("button", name="Zoom out").click()
    expect(page.locator("#map-caption")).to_have_text("3 centers in this area")
    west, east, north = map(middle, page.locator("#marks .point").all())
    # At 60°, two degrees of longitude are as long as one of latitude.
    assert east[0] - west[0] == pytest.approx(west[1] - north[1], rel=0.03)

    tiles = {tile.get_attribute("src"): tile.bounding_box() for tile in page.locator("#tiles img").all()}
    z = int(urlsplit(next(iter(tiles))).path.split("/")[1])
    column, row = 2**z * np.array([1 / 360, 0.5 - np.arcsinh(np.tan(np.radians(60))) / (2 * np.pi)])
    tile = tiles[f"http://{address}/{z}/{int(column)}/{int(row)}.png"]
    on_tile = (tile["x"] + column % 1 * tile["width"], tile["y"] + row % 1 * tile["height"])
    assert east == pytest.approx(on_tile, abs=2)
    wait_until(lambda: asked, "a tile to be fetched")
    assert {referrer for _, referrer in asked} == {server.url}
    server.kill()


def test_with_a_token_the_page_is_for_those_who_give_it(visit, site, stream, producer, tmp_path):
    token = "a-token-for-this-test"
    (tmp_path / "token").write_text(token)
    server = serve(site, token_file=tmp_path / "token")
    stranger = visit(server.url, {"http_credentials": {"username": "me", "password": "wrong"}}, stream=stream)
    expect(stranger.locator("body")).to_contain_text("token")
    assert rows(stranger).count() == 0

    page = visit(server.url, {"http_credentials": {"username": "me", "password": token}}, stream=stream)
    expect(search(page, "c")).to_contain_text("Held by north")
    producer.release("c", stream=stream)
    expect(page.locator("#verdict")).to_contain_text("Released")
    assert token not in page.url + server.output
    server.kill()
