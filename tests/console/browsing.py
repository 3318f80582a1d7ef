"""The console over plain HTTP, with forms sent as a browser would send them."""

import html
import http.client
import re
import time
from contextlib import closing
from html.parser import HTMLParser
from urllib.parse import urljoin, urlsplit


class Page(HTMLParser):
    """`fields` has what its posting form would send as it stands."""

    def __init__(self, client, url, response):
        super().__init__()
        self.client, self.url, self.status, self.headers = client, url, response.status, response.headers
        self.body = response.body
        self.html = response.body.decode(errors="replace")
        self.fields, self.names, self.links, self.action = {}, set(), [], url
        self._in, self._href = None, None
        self.feed(self.html)

    def handle_starttag(self, tag, attributes):
        has = dict(attributes)
        name = has.get("name")
        if tag == "form" and has.get("method") == "post":
            self.action = urljoin(self.url, has.get("action", ""))
        elif tag == "a":
            self.links.append(["", urljoin(self.url, has["href"])])
            self._href = self.links[-1]
        elif tag == "input" and name:
            self.names.add(name)
            if has["type"] in ("text", "hidden") or "checked" in has:
                self.fields.setdefault(name, []).append(has.get("value", "on"))
        elif tag in ("textarea", "select") and name:
            self.names.add(name)
            self._in, self.fields[name] = (tag, name), [""] * (tag == "textarea")
        elif tag == "option" and self._in and ("selected" in has or not self.fields[self._in[1]]):
            self.fields[self._in[1]] = [has["value"]]

    def handle_endtag(self, tag):
        self._in = None if tag in ("textarea", "select") else self._in
        self._href = None if tag == "a" else self._href

    def handle_data(self, data):
        if self._in and self._in[0] == "textarea":
            self.fields[self._in[1]][0] += data
        if self._href:
            self._href[0] += data

    @property
    def text(self):
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", self.html.partition("<main")[2])).split())

    @property
    def errors(self):
        """By the name of the field that each stands beside."""
        found = re.findall(r'id="error-([^"]+)"><span[^>]*>Error: </span>([^<]*)', self.html)
        return {name: html.unescape(text) for name, text in found}

    def follow(self, words, exactly=False):
        found = (url for text, url in reversed(self.links) if (words == text if exactly else words in text))
        return self.client.get(next(found))

    def send(self, typed=None, files=None, **more):
        """True ticks a box, and False or an empty list clears one. It waits for any work that this starts."""
        typed, parts = {**(typed or {}), **more}, []
        assert typed.keys() - {"action"} <= self.names, typed.keys() - self.names
        for name, value in (self.fields | typed).items():
            for each in (
                value if isinstance(value, list) else ["on"] * value if type(value) is bool else [value]
            ):
                parts.append((f'name="{name}"', str(each).replace("\n", "\r\n").encode()))
        parts += [
            (f'name="{name}"; filename="{file}"', content) for name, (file, content) in (files or {}).items()
        ]
        body = b"".join(
            b"--cut\r\nContent-Disposition: form-data; %b\r\n\r\n%b\r\n" % (a.encode(), b) for a, b in parts
        )
        headers = {"Content-Type": "multipart/form-data; boundary=cut", "Origin": self.client.origin}
        page = self.client.open("POST", self.action, body + b"--cut--\r\n", headers)
        while "/work/" in page.url and "data-live" in page.html:
            time.sleep(0.2)
            page = self.client.get(page.url)
        return page


class Client:
    def __init__(self, address):
        self.address, self.origin = address, f"http://{urlsplit(address).netloc}"

    def raw(self, method, url, body=None, headers=None):
        parts = urlsplit(urljoin(self.address, url))
        with closing(http.client.HTTPConnection(urlsplit(self.address).netloc, timeout=200)) as connection:
            connection.request(
                method, parts.path + f"?{parts.query}" * bool(parts.query), body, headers or {}
            )
            response = connection.getresponse()
            response.body = response.read()
            return response

    def open(self, method, url, body=None, headers=None):
        response = self.raw(method, url := urljoin(self.address, url), body, headers)
        if response.status == 303:
            return self.get(response.headers["location"])
        assert response.status < 500 or response.status == 503
        return Page(self, url, response)

    def get(self, url=""):
        return self.open("GET", url)
