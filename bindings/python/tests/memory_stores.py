"""An app's stores, in memory, which a test can measure, break and clear."""

import threading

import walletwire as ww


class Vault:
    """Where grants are really kept. Each worker reaches it through a `VaultStore` of its own."""

    def __init__(self):
        self.texts = {}
        self.lock = threading.Lock()

    def largest_item(self):
        return max((len(text.encode()) for text in self.texts.values()), default=0)

    def size(self):
        return sum(len(name) + len(text.encode()) for name, text in self.texts.items())


class VaultStore(ww.GrantStore):
    """`before_write` and `after_write` are given the text, and may raise."""

    def __init__(self, vault=None):
        self.vault = vault or Vault()
        self.bytes_read = 0
        self.bytes_written = 0
        self.before_write = lambda text: None
        self.after_write = lambda text: None

    def get(self, name):
        with self.vault.lock:
            text = self.vault.texts.get(name)
            self.bytes_read += len(text or "")
            return text

    def swap(self, name, expected, text):
        self.before_write(text)
        with self.vault.lock:
            if self.vault.texts.get(name) != expected:
                return False
            self.vault.texts[name] = text
            self.bytes_written += len(text)
        self.after_write(text)
        return True


class RowStore(ww.PaymentStore):
    """A journal with only the methods that every store must have."""

    def __init__(self):
        self.rows = {}
        self.keys_written = []
        self.lock = threading.RLock()
        self.own_identity = None

    def identity(self, proposed):
        with self.lock:
            self.own_identity = self.own_identity or proposed
            return self.own_identity

    def insert(self, row):
        with self.lock:
            if row.key in self.rows or any(self.claimant(claim) for claim in row.claims):
                return False
            return self._write(row)

    def replace(self, row):
        with self.lock:
            if row.key not in self.rows or self.rows[row.key].revision != row.revision - 1:
                return False
            return self._write(row)

    def _write(self, row):
        self.rows[row.key] = row
        self.keys_written.append(row.key)
        return True

    def get(self, key):
        return self.rows.get(key)

    def claimant(self, claim):
        return next((row for row in self.list() if claim in row.claims), None)

    def list(self):
        with self.lock:
            return list(self.rows.values())

    def clear_final_rows(self, is_chosen):
        with self.lock:
            self.rows = {key: row for key, row in self.rows.items() if not (row.is_final and is_chosen(key))}


class RowStoreWithNotes(RowStore):
    def __init__(self):
        super().__init__()
        self.notes = VaultStore()

    def get_note(self, name):
        return self.notes.get(name)

    def swap_note(self, name, expected, text):
        return self.notes.swap(name, expected, text)
