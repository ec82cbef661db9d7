"""The explorer's routes, over the Library in `app.state.library`: the files of `view`, or the service's uploads."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import PurePath
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Depends, HTTPException, Query, Request
from pydantic import BaseModel, FiniteFloat
from starlette.concurrency import run_in_threadpool
from starlette.responses import FileResponse, Response

from imu_drivers.errors import printable
from imu_service.analysis.explorer.library import Analysis, Library, ListedRecording
from imu_service.analysis.explorer.runner import read_result
from imu_service.analysis.explorer.sample_files import SampleFiles
from imu_service.analysis.workers import OverLimit, Stopped
from imu_service.api.answers import JsonResponse, LargeAnswer
from imu_service.export.destinations import EXTENSIONS
from imu_service.live.hub import to_json

MAX_COLUMNS = 8192  # of a plot: a wide screen's, and as many again to pan into
PROGRESS_EVERY_S = 0.2  # a question about an analysis waits this long for its end

router = APIRouter(prefix="/explorer", include_in_schema=False)
_plotting = asyncio.Semaphore(2)  # each answer takes tens of megabytes while it is built

Columns = Annotated[int, Query(ge=16, le=MAX_COLUMNS)]


class ExportRequest(BaseModel):
    kind: Literal["out", "spins", "tricks", "report"]
    format: str
    sensor: str | None = None
    from_t: FiniteFloat | None = None
    to_t: FiniteFloat | None = None


@contextmanager
def worker_errors() -> Iterator[None]:
    """Any other InputError is the file's fault, and answers 422."""
    try:
        yield
    except (Stopped, OverLimit) as error:
        raise HTTPException(503 if isinstance(error, Stopped) else 413, str(error)) from None


def _gone() -> HTTPException:
    return HTTPException(404, "this recording is not open here any more: open it again")


async def _library(request: Request) -> Library:
    library: Library | None = request.app.state.library
    if library is None:
        raise _gone()
    return library


TheLibrary = Annotated[Library, Depends(_library)]


def _analysis(library: TheLibrary, id: str) -> Analysis:
    if analysis := library.analysis(id):
        return analysis
    raise _gone()


TheAnalysis = Annotated[Analysis, Depends(_analysis)]


@router.get("/recordings")
def recordings(request: Request) -> JsonResponse:
    """The list. A recording that has not been read yet has only its id and name."""
    library: Library | None = request.app.state.library
    if library:
        library.forget_deleted_uploads()
    listed = [_line(each) for each in library.recordings.values()] if library else []
    return JsonResponse({"recordings": listed, "uploads": library is None or library.for_uploads})


def _line(recording: ListedRecording) -> dict[str, Any]:
    return {"id": recording.id, "name": printable(recording.name), **(recording.listing or {})}


@router.post("/recordings/{id}/analyses")
def analyse(library: TheLibrary, id: str, changes: dict[str, str | float | bool | None]) -> JsonResponse:
    """Starts to read it, with these changes to the options."""
    library.forget_deleted_uploads()
    if (recording := library.recordings.get(id)) is None:
        raise _gone()
    return JsonResponse({"id": library.analyse(recording, changes).id})


@router.get("/analyses/{id}")
async def result(analysis: TheAnalysis) -> Response:
    """Its progress, and at last its `result`."""
    if not await _finished(analysis.outcome, PROGRESS_EVERY_S):
        return JsonResponse({"progress": analysis.progress})
    with worker_errors(), _while_kept():
        content = await run_in_threadpool(read_result, analysis.folder)
    return LargeAnswer(to_json({"result": orjson.Fragment(content)}))


@router.delete("/analyses/{id}")
def give_up(library: TheLibrary, analysis: TheAnalysis) -> JsonResponse:
    """So that the next does not wait for one that nobody wants."""
    if not analysis.outcome.done():
        library.discard(analysis)
    return JsonResponse({})


@router.get("/analyses/{id}/sensors/{place}/window")
async def window(
    analysis: TheAnalysis, place: int, from_t: FiniteFloat, to_t: FiniteFloat, columns: Columns
) -> Response:
    if not 0 <= to_t - from_t < float("inf"):
        raise HTTPException(422, "to_t must not be before from_t")
    with _while_kept():
        return await plotted(lambda: SampleFiles(analysis.folder / str(place)).window(from_t, to_t, columns))


@router.get("/analyses/{id}/sensors/{place}/samples")
async def samples(analysis: TheAnalysis, place: int, t: FiniteFloat) -> Response:
    with _while_kept():
        return await plotted(lambda: SampleFiles(analysis.folder / str(place)).page(t))


@router.post("/analyses/{id}/export")
async def export(library: TheLibrary, analysis: TheAnalysis, wanted: ExportRequest) -> JsonResponse:
    """Writes the file that `replay` would, for the next route to hand out."""
    if f".{wanted.format}" not in EXTENSIONS[wanted.kind]:
        raise HTTPException(422, f"format takes one of {', '.join(each[1:] for each in EXTENSIONS[wanted.kind])}")
    started = await run_in_threadpool(library.export, analysis, wanted.model_dump())
    if started is None:
        raise HTTPException(429, "too many exports are under way: try again", {"Retry-After": "5"})
    await _finished(started.outcome, None)
    return JsonResponse({"id": started.id})


@router.get("/exports/{id}")
def download(library: TheLibrary, id: str) -> FileResponse:
    found = library.exports.get(id)
    if found is None or not found.path.exists():
        raise HTTPException(404, "this file is not kept any more: export it again")
    name = f"{printable(PurePath(found.recording.name).stem)}-{found.path.name.replace('out.', 'states.')}"
    return FileResponse(found.path, media_type="application/octet-stream", filename=name)


async def plotted(make: Callable[[], object]) -> Response:
    """The JSON of what `make()` returns, built off the event loop."""
    async with _plotting:
        return LargeAnswer(await run_in_threadpool(lambda: to_json(make())))


async def _finished(outcome: Future[Any], timeout_s: float | None) -> bool:
    """Raises what the task raised."""
    waiter = asyncio.wrap_future(outcome)
    waiter.add_done_callback(lambda _: waiter.cancelled() or waiter.exception())  # else asyncio would log it
    await asyncio.wait([waiter], timeout=timeout_s)
    if outcome.cancelled():
        raise _gone()
    if not outcome.done():
        return False
    with worker_errors():
        outcome.result()
    return True


@contextmanager
def _while_kept() -> Iterator[None]:
    """An analysis may make way for a newer one at any time."""
    try:
        yield
    except FileNotFoundError:
        raise _gone() from None
