"""Long work's progress, and the files that work has made."""

from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from tglm_dist.console.visit import Visit, attachment


def progress(visit: Visit) -> Response:
    if (job := visit.desk.jobs.find(visit.path["id"])) is None:
        raise HTTPException(404)
    if visit.is_post and job.can_stop:
        job.stopping = True
        return visit.go(visit.url_of_job(job))
    is_over = job.over.is_set()
    stage = "Stopping" if job.stopping else job.stage
    if "live" in visit.query:
        return JSONResponse(
            {"reload": is_over, "texts": {"stage": stage}, "bar": job.total and [job.done, job.total]}
        )
    if is_over and not job.error:
        said = job.result if isinstance(job.result, str) else None
        return visit.go(job.then, *filter(None, [said]))
    if is_over and job.form and not job.stopping:
        return visit.go(job.form)
    title = f"{job.title}: it did not finish" if is_over else job.title
    return visit.page("work.html", title, job=job, is_over=is_over, stage=stage, section=job.key[0])


def file(visit: Visit) -> Response:
    if (held := visit.desk.held(visit.path["token"])) is None:
        raise HTTPException(404)
    return attachment(*held)
