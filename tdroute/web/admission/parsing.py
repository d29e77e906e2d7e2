"""Parsing HTTP/1.1 with httptools, which is three times as fast as h11, and the checks that Uvicorn then omits."""

import asyncio
from typing import Any, cast
from urllib.parse import unquote

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tdroute.web import limits


class _WholeReplies:
    """A transport that sends a reply's head with its body. Uvicorn writes them apart, which wakes the client twice."""

    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport, self._loop, self._head = transport, loop, b""
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._head and data.startswith(b"HTTP/1.1 200"):
            self._head = data
            self._loop.call_soon(self._flush)
        elif not self.is_closing():  # Uvicorn tells only the last of some pipelined requests that the client has left
            head, self._head = self._head, b""
            self._transport.write(head + data)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        if self._head:
            self.write(b"")


class Parsing(HttpToolsProtocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _WholeReplies(transport, self.loop)))
        self.is_in_body = False
        self._head_bytes = 0  # or those of a chunked body's trailer

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._head_bytes += len(data)
        try:
            while data:
                data = self._parse(data)
            if self._head_bytes > 2 * limits.HEAD_BYTES:
                raise httptools.HttpParserError
        except httptools.HttpParserError:
            message = "Invalid HTTP request received."
            self.logger.warning(message)
            self.send_400_response(message)

    def _parse(self, data: bytes) -> bytes:
        """Returns what is still to be parsed.

        Java's client offers an upgrade to HTTP/2, and the parser then skips the body. So it gets that request again,
        without the offer.
        """
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            method, version = self.parser.get_method(), self.parser.get_http_version().encode()
            if method == b"CONNECT":
                raise httptools.HttpParserError from None
            headers = [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
            self.parser = httptools.HttpRequestParser(self)
            request_line = b"%b %b HTTP/%b" % (method, self.url, version)
            unparsed = data[upgrade.args[0] :]
            return b"\r\n".join([request_line, *headers, b"", unparsed])
        return b""

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self.is_in_body:  # a trailer is no header
            super().on_header(name, value)

    def on_headers_complete(self) -> None:
        self._head_bytes = 0
        if self.parser.should_upgrade():
            return
        if len(self.pipeline) >= limits.PIPELINED_REQUESTS:
            raise httptools.HttpParserError
        hosts = [name for name, _ in self.headers].count(b"host")
        if hosts > 1 or (not hosts and self.parser.get_http_version() == "1.1") or not self.url.isascii():
            raise httptools.HttpParserError
        path, _, query = self.url.partition(b"?")
        self.url = b"/"  # Uvicorn's own reading of a URL ends at 64 kB
        self.is_in_body = True
        super().on_headers_complete()
        self.scope["path"] = unquote(path.decode())
        self.scope["raw_path"] = path
        self.scope["query_string"] = query

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if self.is_in_body:
            self.is_in_body = False
            super().on_message_complete()
