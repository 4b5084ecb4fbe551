"""KML and KMZ, through GDAL."""

import html
import io
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import shapely

from stdb_formats.atomic import replacing
from stdb_formats.columns import Column, column_type, nulls, to_text, unique_name
from stdb_formats.compression import plain_name, unpacking
from stdb_formats.csv.reader import typed_texts
from stdb_formats.errors import StdbError
from stdb_formats.gdal.messages import reported
from stdb_formats.gdal.xml_files import parse_xml, prune, read_tree
from stdb_formats.geojson.wgs84 import WGS84, could_be_degrees, in_wgs84
from stdb_formats.limits import check_limit
from stdb_formats.notes import counted, lose, note
from stdb_formats.records import Decoding, Layer
from stdb_formats.shapes import without_measures

_ROOT = {"xmlns": "http://www.opengis.net/kml/2.2", "xmlns:gx": "http://www.google.com/kml/ext/2.2"}
_GOOGLE_TAGS = ("Track", "MultiTrack", "coord")
_ELSEWHERE = ("NetworkLink", "GroundOverlay")  # whose content is in other files
_NOT_DATA = (
    *("Schema", "Style", "StyleMap", "styleUrl", "Link", "Url", "Icon", "Model", "Camera"),
    *("LookAt", "NetworkLinkControl", "ScreenOverlay", "PhotoOverlay", "Tour", *_ELSEWHERE),
)
_OWN_FIELDS = {"Name": "name"} | {n: n for n in ("description", "timestamp", "begin", "end")}
_CELL = r"<t[dh]\b[^<>]*+>((?:(?!</?t[dhr]\b).)*+)</t[dh]>\s*+"
_ROW = re.compile(rf"(?is)<tr\b[^<>]*+>\s*+{_CELL}{_CELL}</tr>")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DIGITS = 15  # that GDAL writes


def read(path: Path, decoding: Decoding) -> list[Layer]:
    """Read each folder that has placemarks. A lone one takes the file's name."""
    with unpacking(path) as stream:
        data = stream.read()
    documents = _zipped_documents(data, path) if data.startswith(b"PK") else [data]
    layers: dict[str, Layer] = {}
    linked = 0
    for document in documents:
        tree = parse_xml(document, "kml", decoding, str(path))
        linked += sum(element.tag in _ELSEWHERE for element in tree.iter())
        for layer in _layers(tree, decoding, path):
            name = unique_name(
                plain_name(path).stem if layer.name == "copy" else layer.name, layers
            )
            layers[name] = replace(layer, name=name)
    linked -= len(documents) - 1  # a KMZ's first document links to its others
    links = f"{counted(linked, 'link')} to images or other files, which stdb does not follow"
    if not layers:
        raise StdbError(f"{path} holds no placemark" + f", only {links}" * (linked > 0))
    if linked > 0:
        note(f"{path} has {links}")
    if len(layers) == 1 and decoding.layer not in layers:
        return [replace(*layers.values(), name=plain_name(path).stem)]
    return list(layers.values())


def _zipped_documents(data: bytes, path: Path) -> list[bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [
                each
                for each in archive.infolist()
                if each.filename.lower().endswith(".kml") and "__MACOSX" not in each.filename
            ]
            check_limit("unzipped", sum(each.file_size for each in members), path)
            if any(each.compress_type > zipfile.ZIP_DEFLATED for each in members):
                raise NotImplementedError("an unusual compression")
            # A member may be longer than it declares, so no more than that is read.
            return [archive.open(each).read(each.file_size) for each in members]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise StdbError(f"{path} is not a KMZ file, or is damaged ({error})") from error


def _layers(tree: Element, decoding: Decoding, path: Path) -> list[Layer]:
    declared = {each.get("name", ""): each.get("type") for each in tree.iter("SimpleField")}
    texts = {name for name, kind in declared.items() if kind == "string"}
    prune(tree, _NOT_DATA)
    # Attributes go by numbers, since GDAL alters names and has some of its own.
    fields: dict[str, str] = {}
    for placemark in list(tree.iter("Placemark")):
        attributes = _take_attributes(placemark)
        extended = SubElement(placemark, "ExtendedData")
        for name, text in attributes.items():
            field = fields.setdefault(name, f"field{len(fields)}")
            SubElement(SubElement(extended, "Data", name=field), "value").text = text
    for element in tree.iter():
        element.tag = f"gx:{element.tag}" if element.tag in _GOOGLE_TAGS else element.tag
    layers = []
    for layer in read_tree(tree, _ROOT, str(path)):
        given = {name: layer.columns[f] for name, f in fields.items() if f in layer.columns}
        own = {
            unique_name(name, given): layer.columns[field]
            for field, name in _OWN_FIELDS.items()
            if field in layer.columns
        }
        columns = own | typed_texts(given, decoding, path, quoted=texts)
        shapes = layer.shapes
        if shapes is not None and not _has_heights(shapes):
            shapes = shapely.force_2d(shapes)
        layers.append(Layer(layer.name, columns, shapes, WGS84))
    return layers


def _take_attributes(placemark: Element) -> dict[str, str]:
    """Remove and return a placemark's data, or else the table that ArcGIS makes its description."""
    found = {each.get("name", ""): each.text or "" for each in placemark.iter("SimpleData")}
    found |= {each.get("name", ""): each.findtext("value", "") for each in placemark.iter("Data")}
    taken = ["ExtendedData"]
    if not found and len(rows := _ROW.findall(placemark.findtext("description", ""))) > 1:
        found = {_plain(name).rstrip(":"): _plain(value) for name, value in rows}
        taken.append("description")
    prune(placemark, taken)
    return {name: "" if text == "<Null>" else text for name, text in found.items() if name}


def _plain(markup: str) -> str:
    return html.unescape(re.sub("<[^<>]*>", "", markup)).strip()


def _has_heights(shapes: Column) -> bool:
    """Whether any Z is not 0, which is what programs write for none."""
    return bool(np.nan_to_num(shapely.get_coordinates(shapes, include_z=True)[:, 2]).any())


def write(layer: Layer, path: Path) -> None:
    """Write placemarks in WGS 84, zipped if the extension is .kmz."""
    from pyogrio import raw

    if layer.shapes is None:
        raise StdbError(f"{path} holds only shapes; --x-col and --y-col name a table's coordinates")
    shapes = in_wgs84(without_measures(layer.shapes), layer.crs, str(path), "KML")
    if not could_be_degrees(shapes):
        raise StdbError(f"cannot write {path}: KML is in degrees; --src-crs gives the CRS")
    shapes = np.where(shapely.is_empty(shapes), np.array(None), shapes)
    buffer = io.BytesIO()
    with reported("write", str(path)) as warnings:
        raw.write(
            buffer,
            shapely.to_wkb(shapes),
            [_field(name, column) for name, column in layer.columns.items()],
            # The driver does not escape names.
            [html.escape(_NOT_IN_XML.sub("\ufffd", name)) for name in layer.columns],
            field_mask=[nulls(column) for column in layer.columns.values()],
            layer=layer.name,
            driver="KML",
            geometry_type="Unknown",
            crs=WGS84,
            promote_to_multi=False,
        )
        warnings[:] = [each for each in warnings if "XML validity" not in str(each.message)]
    with replacing(path) as draft:
        if path.suffix.lower() == ".kmz":
            with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("doc.kml", buffer.getvalue())
        else:
            draft.write_bytes(buffer.getbuffer())


def _field(name: str, column: Column) -> Column:
    """Return a column as one of KML's types: a small integer, a real or text."""
    values, kind = np.ma.getdata(column), column_type(column)
    if kind == "integer" and np.array_equal(values, values.astype(np.int32)):
        return values.astype(np.int32)
    if kind == "real":
        finite = values[np.isfinite(values)].tolist()
        if count := sum(float(f"{value:.{_DIGITS}g}") != value for value in finite):
            lose(f"{name!r} has {counted(count, 'number')} rounded to {_DIGITS} digits")
        return values
    if kind == "binary":
        lose(f"the binary column {name!r} is written as hexadecimal text")
    texts = to_text(column)
    clean = [text and _NOT_IN_XML.sub("\ufffd", text).strip() for text in texts]
    if count := sum(old != new for old, new in zip(texts, clean, strict=True)):
        lose(f"{name!r} has {counted(count, 'text')} with control characters or outer spaces")
    return np.array(clean, dtype=object)
