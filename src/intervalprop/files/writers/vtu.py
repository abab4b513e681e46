"""VTU output, for ParaView."""

import base64
import zlib
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.meshes.cells import POLYHEDRON
from intervalprop.files.writers.on_mesh import MeshWriter, Named, with_widths

MAX_BOXES = 100
_BLOCK_BYTES = 1 << 20
_ENVELOPE = {"_lower": np.minimum, "_upper": np.maximum}


class VtuWriter(MeshWriter):
    """Of several boxes, each has arrays such as `Y_lower_box2`, and `Y_lower` bounds them all."""

    def __init__(self, path: Path, scratch: Path) -> None:
        super().__init__(path, scratch)
        self._stream = scratch.open("w", encoding="utf-8", newline="\n")
        self._plain: Named = {}
        self._others: list[Named] = []

    def _start(self) -> None:
        super()._start()
        cells = self._cells
        self._stream.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
            f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(cells.nodes)}" '
            f'NumberOfCells="{len(cells.types)}">\n<Points>\n'
        )
        self._put({"Points": cells.nodes})
        self._stream.write("</Points>\n<Cells>\n")
        lists = {"connectivity": cells.connectivity, "offsets": cells.offsets[1:]}
        if len(cells.faces):
            ends = np.full(len(cells.types), -1)
            sizes = [1 + len(faces) + sum(map(len, faces)) for faces in cells.polyhedra()]
            ends[cells.types == POLYHEDRON] = np.cumsum(sizes)
            lists |= {"faces": cells.faces, "faceoffsets": ends}
        self._put({name: it.astype(np.int64) for name, it in lists.items()})
        self._put({"types": cells.types})
        self._stream.write(f"</Cells>\n<{self._tag}>\n")

    @property
    def _tag(self) -> str:
        return "CellData" if self._cells.centred else "PointData"

    def _write_box(self, box: int, fields: Named, others: Named) -> None:
        if box > MAX_BOXES:
            raise InputError(f"{self.path}: a .vtu holds {MAX_BOXES} boxes. Write .xdmf instead.")
        self._others.append(others)
        if box == 1:
            self._plain = fields
            return
        if box == 2:
            self._put(self._plain, "_box1")
        self._put(fields, f"_box{box}")
        self._plain = with_widths(
            {
                name: join(self._plain[name], values)
                for name, values in fields.items()
                for suffix, join in _ENVELOPE.items()
                if name.endswith(suffix)
            }
        )

    def _finish(self) -> None:
        self._check_located()
        self._put(self._plain)
        self._stream.write(f"</{self._tag}>\n</Piece>\n<FieldData>\n")
        rows = self._others
        self._put({name: np.concatenate([it[name] for it in rows]) for name in rows[0]})
        self._stream.write("</FieldData>\n</UnstructuredGrid>\n</VTKFile>\n")
        self._stream.flush()

    def _close(self) -> None:
        self._stream.close()

    def _put(self, arrays: Named, suffix: str = "") -> None:
        for name, values in arrays.items():
            kind = values.dtype.name.title().replace("Uint", "UInt")
            width = values.size // max(1, len(values))
            components = f' NumberOfComponents="{width}"' * (width > 1)
            self._stream.write(
                f'<DataArray type="{kind}" Name={quoteattr(name + suffix)}{components} '
                f'NumberOfTuples="{len(values)}" format="binary">{_encoded(values)}</DataArray>\n'
            )


def _encoded(values: np.ndarray) -> str:
    data = values.astype(values.dtype.newbyteorder("<")).tobytes()
    starts = range(0, len(data), _BLOCK_BYTES)
    blocks = [zlib.compress(data[start : start + _BLOCK_BYTES], 1) for start in starts]
    header = [len(blocks), _BLOCK_BYTES, len(data) % _BLOCK_BYTES, *map(len, blocks)]
    parts = np.array(header, "<u8").tobytes(), b"".join(blocks)
    return b"".join(map(base64.b64encode, parts)).decode()
