"""Making submissions: folders, tar files and zip files, each from a dict of names and contents."""

import io
import tarfile
import zipfile

from nimd.course.submissions import Submission
from nimd.course.submissions.sources import Source

SERVER = "int main(void) { return accept(0, 0, 0); }\n"
P4 = {"P4/Makefile": "nimd:\n", "P4/nimd.c": SERVER, "P4/AUTHOR": "ada1\n"}


def handed_in(path):
    return Submission((Source(path),), path.name)


def encoded(contents):
    return contents.encode() if isinstance(contents, str) else contents


def write(folder, files):
    for name, contents in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(encoded(contents))
    return folder


def under(folder, files):
    return {f"{folder}/{name}": contents for name, contents in files.items()}


def tar(files, compression=""):
    """Contents that are a dict set the fields of a member that has none, such as a link."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=f"w:{compression}") as archive:
        for name, contents in files.items():
            member = tarfile.TarInfo(name)
            if isinstance(contents, dict):
                for field, value in contents.items():
                    setattr(member, field, value)
                contents = b""
            member.size = len(encoded(contents))
            archive.addfile(member, io.BytesIO(encoded(contents)))
    return packed.getvalue()


def link(target):
    return {"type": tarfile.SYMTYPE, "linkname": str(target)}


def zipped(files, compression=zipfile.ZIP_STORED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", compression) as archive:
        for name, contents in files.items():
            archive.writestr(name, contents)
    return packed.getvalue()
