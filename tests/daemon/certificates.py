"""Certificates for `localhost`, from an authority of our own."""

import datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def certify(subject, issuer=None):
    """A key and its certificate, signed by the issuer's key or else by its own."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string(f"CN={subject}"), datetime.timedelta(1)
    signer, signers_name = (issuer[0], issuer[1].subject) if issuer else (key, name)
    builder = x509.CertificateBuilder(signers_name, name, key.public_key(), 1, now - day, now + day)
    authority = x509.BasicConstraints(subject != "localhost", None)
    return key, builder.add_extension(authority, True).sign(signer, hashes.SHA256())


def write_chain(folder):
    """Files as an authority issues them. Clients trust only root.pem."""
    root = certify("root")
    intermediate = certify("intermediate", root)
    key, leaf = certify("localhost", intermediate)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    chain = leaf.public_bytes(pem) + intermediate[1].public_bytes(pem)
    (folder / "root.pem").write_bytes(root[1].public_bytes(pem))
    (folder / "privkey.pem").write_bytes(private)
    (folder / "fullchain.pem").write_bytes(chain)
    (folder / "full:chain.pem").write_bytes(chain.replace(b"\n", b"\r\n"))
    (folder / "both.pem").write_bytes(private + chain)
