"""An installation for the manual's code to be built against."""
import json
import os
import re
import shutil
from pathlib import Path


def install(prefix):
    """Copies what `meson install` would into `prefix`, and returns an environment that finds it there.

    With $UNILOG_PREFIX, the installation there is used, and nothing needs to be built.
    """
    if "UNILOG_PREFIX" in os.environ:
        prefix = Path(os.environ["UNILOG_PREFIX"])
    else:
        copy_build(Path(os.environ["UNILOG_BUILD_DIR"]), prefix)
    libraries = next(prefix.glob("**/pkgconfig/unilog.pc")).parents[1]
    return dict(os.environ, PATH=f"{prefix}/bin:{os.environ['PATH']}", CMAKE_PREFIX_PATH=str(prefix),
                PKG_CONFIG_PATH=str(libraries / "pkgconfig"), LD_LIBRARY_PATH=str(libraries), LC_ALL="C")


def copy_build(build, prefix):
    options = json.loads((build / "meson-info/intro-buildoptions.json").read_text())
    configured = next(option["value"] for option in options if option["name"] == "prefix")
    for source, destination in json.loads((build / "meson-info/intro-installed.json").read_text()).items():
        source, destination = Path(source), prefix / Path(destination).relative_to(configured)
        destination.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            shutil.copytree(source, destination)
        elif source.suffix == ".pc":
            destination.write_text(re.sub(r"(?m)^prefix=.*", f"prefix={prefix}", source.read_text()))
        elif source.name.startswith("libunilog.so"):  # the links to it are listed without their directory
            shutil.copy(build / "libclient" / source.name, destination)
        elif source.exists():  # the man pages need not have been built
            shutil.copy(source, destination)
