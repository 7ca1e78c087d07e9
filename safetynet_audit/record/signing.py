"""A record as an in-toto statement in a DSSE envelope, signed through securesystemslib."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from securesystemslib import exceptions
from securesystemslib.dsse import Envelope
from securesystemslib.signer import CryptoSigner, SSlibKey

from safetynet_audit.domain.errors import AuditError, brief
from safetynet_audit.formats.output import write_file
from safetynet_audit.record.outputs import (
    FINDINGS_NAME,
    HTML_NAME,
    MATRIX_NAME,
    PDF_NAME,
    SIGNATURE_NAME,
)
from safetynet_audit.record.storage import RECORD_NAME, read_record_bytes

DOSSIER_NAMES = (HTML_NAME, PDF_NAME, MATRIX_NAME, FINDINGS_NAME)
PASSWORD_VARIABLE = "SAFETYNET_AUDIT_KEY_PASSWORD"
_PAYLOAD_TYPE = "application/vnd.in-toto+json"
_STATEMENT_TYPE = "https://in-toto.io/Statement/v1"
_PREDICATE_TYPE = "urn:safetynet-audit:evidence:1"
_BAD_KEY = (ValueError, TypeError, UnsupportedAlgorithm)


def load_signer(key: Path) -> CryptoSigner:
    data = key.read_bytes()
    password = os.environ.get(PASSWORD_VARIABLE, "").encode() if b"ENCRYPTED" in data else None
    try:
        return CryptoSigner(serialization.load_pem_private_key(data, password))
    except _BAD_KEY as error:
        raise AuditError(
            f"{key}: this is not a usable PEM private key (Ed25519, ECDSA P-256 or RSA). Make one "
            "with `openssl genpkey -algorithm ed25519`. For an encrypted key, set "
            f"{PASSWORD_VARIABLE}."
        ) from error


def _statement(record: bytes) -> dict[str, Any]:
    predicate = json.loads(record)
    subjects = [(RECORD_NAME, hashlib.sha256(record).hexdigest())]
    subjects += [(f"{file['role']}:{file['path']}", file["sha256"]) for file in predicate["files"]]
    return {
        "_type": _STATEMENT_TYPE,
        "subject": [{"name": name, "digest": {"sha256": digest}} for name, digest in subjects],
        "predicateType": _PREDICATE_TYPE,
        "predicate": predicate,
    }


def sign(record: bytes, signer: CryptoSigner, out: Path) -> None:
    envelope = Envelope(json.dumps(_statement(record)).encode(), _PAYLOAD_TYPE, {})
    envelope.sign(signer)
    write_file(out / SIGNATURE_NAME, json.dumps(envelope.to_dict()) + "\n")


def signature_problem(record: bytes, folder: Path, key: Path) -> str | None:
    """What is wrong with the envelope beside the record, if anything."""
    try:
        public = SSlibKey.from_crypto(serialization.load_pem_public_key(key.read_bytes()))
    except _BAD_KEY as error:
        raise AuditError(
            f"{key}: this is not a usable PEM public key. Make one with `openssl pkey -pubout`."
        ) from error
    if not (folder / SIGNATURE_NAME).is_file():
        return f"{SIGNATURE_NAME} is missing, so the record is not signed"
    try:
        envelope = Envelope.from_dict(json.loads(read_record_bytes(folder / SIGNATURE_NAME)))
        envelope.verify([public], 1)
        signed = envelope.payload_type == _PAYLOAD_TYPE and json.loads(
            envelope.payload
        ) == _statement(record)
    except exceptions.VerificationError:
        return f"{SIGNATURE_NAME} has no valid signature by this key"
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        RecursionError,
        AuditError,
        exceptions.FormatError,
    ) as error:
        return f"{SIGNATURE_NAME} is not a DSSE envelope of this record ({brief(error)})"
    return None if signed else "the signature is for another record: this one has changed since"
