import pytest

from tests.support.inboxes import mail_inbox, web_inbox


@pytest.fixture
def web():
    with web_inbox() as inbox:
        yield inbox


@pytest.fixture
def mail():
    with mail_inbox() as inbox:
        yield inbox
