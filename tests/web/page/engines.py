"""Debian's Firefox and WebKit, which Playwright cannot drive, through WebDriver. Neither can call out."""

import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.support.wait import WebDriverWait

QUIET_FIREFOX = {
    "app.normandy.enabled": False,
    "app.update.auto": False,
    "browser.region.network.url": "",
    "browser.safebrowsing.downloads.enabled": False,
    "browser.safebrowsing.malware.enabled": False,
    "browser.safebrowsing.phishing.enabled": False,
    "datareporting.healthreport.uploadEnabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "dom.push.connection.enabled": False,
    "extensions.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disabled": True,
    "network.proxy.allow_bypass": False,
    "network.proxy.failover_direct": False,
    "network.trr.mode": 5,
    "toolkit.telemetry.enabled": False,
    "toolkit.telemetry.unified": False,
}


def _program(*names):
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"no {names[0]} on PATH")


@contextmanager
def _dead_end():
    """A port of ours that refuses everything: the proxy for whatever is not loopback."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@contextmanager
def firefox():
    options = webdriver.FirefoxOptions()
    options.binary_location = os.environ.get("TEST_FIREFOX") or _program("firefox-esr", "firefox")
    options.add_argument("-headless")
    # With its path given, Selenium looks for no driver to download.
    service = webdriver.FirefoxService(_program("geckodriver"))
    with _dead_end() as port:
        proxy = {"type": 1, "http": "127.0.0.1", "http_port": port, "ssl": "127.0.0.1", "ssl_port": port}
        for name, value in (QUIET_FIREFOX | {f"network.proxy.{key}": x for key, x in proxy.items()}).items():
            options.set_preference(name, value)
        with webdriver.Firefox(options, service) as driver:
            yield driver


@contextmanager
def webkit():
    program, xvfb = _program("WebKitWebDriver"), _program("Xvfb")
    with ExitStack() as stack:
        command = [xvfb, "-displayfd", "1", "-nolisten", "tcp"]
        screen = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(screen.terminate)
        proxy = f"http://127.0.0.1:{stack.enter_context(_dead_end())}"
        env = os.environ | {"http_proxy": proxy, "https_proxy": proxy, "no_proxy": "127.0.0.1,localhost"}
        env |= {"DISPLAY": f":{screen.stdout.readline().strip()}", "WEBKIT_DISABLE_COMPOSITING_MODE": "1"}
        env |= {"NO_AT_BRIDGE": "1", "GSETTINGS_BACKEND": "memory"}
        driver = webdriver.WebKitGTK(
            webdriver.WebKitGTKOptions(), webdriver.WebKitGTKService(program, env=env)
        )
        yield stack.enter_context(driver)


class Driven:
    """A person at the page, who finds things by their words."""

    def __init__(self, driver, link, patience):
        self.driver = driver
        self._wait = WebDriverWait(driver, patience, 0.05, [StaleElementReferenceException])
        driver.get(link)

    def _find(self, path):
        return self._wait.until(
            lambda driver: driver.find_element("xpath", f"//main[@aria-busy='false']{path}"), path
        )

    def reads(self, text):
        self._find(f"[contains(., '{text}')]")
        return self

    def press(self, words, within=None):
        group = f"//fieldset[legend = '{within}']" if within else ""
        self._find(f"{group}//*[self::button or self::label][contains(., '{words}')]").click()
        return self

    def type(self, question, text):
        self.reads(question)._find("//input[@type='text']").send_keys(text)
        return self
