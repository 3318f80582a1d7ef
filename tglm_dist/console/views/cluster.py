"""Starting a cluster on this computer, connecting to one on a server, and its health."""

from starlette.responses import Response

from tglm_dist.client.diagnosis import diagnose, diagnose_silence
from tglm_dist.console.fields import Field, Upload
from tglm_dist.console.forms import Form, Group
from tglm_dist.console.jobs import Job
from tglm_dist.console.visit import Visit
from tglm_dist.console.words import explained
from tglm_dist.errors import TglmError
from tglm_dist.protocol import addresses

# A batch's or a round's number would mean something else on another.
_OF_ONE_CLUSTER = ("payouts", "follow-up")


class _Address(Field):
    def read(self, typed: str) -> str:
        return addresses.join(*addresses.split(typed))


def absent(visit: Visit, error: TglmError) -> Response:
    """In place of any page that needs a cluster, when none answers."""
    cluster = visit.desk.cluster
    title = "The cluster is not answering" if cluster.exists else "You need a cluster to collect answers"
    return visit.page(
        "no_cluster.html",
        "The cluster is stopped" if cluster.is_here and cluster.is_stopped else title,
        503 if cluster.exists and not cluster.is_stopped else 200,
        cause=explained(error),
        problems=diagnose_silence(cluster.folder),
    )


def status(visit: Visit) -> Response:
    with visit.operator() as operator:
        found = operator.status()
    return visit.page("cluster.html", "Cluster", health=found, problems=diagnose(found))


def start(visit: Visit) -> Response:
    def work(job: Job) -> str:
        job.progress("Making its keys and starting its parts. This can take a minute.", 0, None)
        visit.desk.cluster.start()
        return (
            "The cluster is running on this computer. It stops when the console does, and keeps what it has."
        )

    then = visit.posted.get("then", "")
    return visit.start(
        "cluster", "Starting the cluster", visit.url(then if then.startswith("/") else "/cluster"), work
    )


def connect(visit: Visit) -> Response:
    fields = [
        Upload(
            "credential",
            "The operator's credential",
            "The file operator.json, from the cluster's folder.",
            accept=".json",
        ),
        _Address(
            "address",
            "The server's address",
            "Such as survey.example.org:7441, or your end of an SSH tunnel. "
            "Leave it empty to use the one in the file.",
            look="code",
        ),
    ]
    form = Form([Group("", fields)])
    if (answers := visit.answers(form)) is not None:
        if "credential" not in visit.uploads:
            form.errors["credential"] = "Choose the file operator.json"
        else:
            with visit.blaming(form, "credential"):
                visit.desk.cluster.connect(visit.uploads["credential"].content, answers.get("address"))
                visit.desk.jobs.forget(*_OF_ONE_CLUSTER)
                return visit.go(visit.url("/cluster"), "Connected to the server.")
    intro = [
        "Ask whoever runs the server for both. A copy of the credential is kept beside your "
        "studies, in the folder "
        "“server”. Whoever has it can operate the cluster, so do not share that folder."
    ]
    return visit.ask(form, "Connect to a server", "Connect", intro=intro, back=visit.url("/cluster"))


def disconnect(visit: Visit) -> Response:
    if visit.is_post:
        visit.desk.cluster.disconnect()
        visit.desk.jobs.forget(*_OF_ONE_CLUSTER)
        return visit.go(visit.url("/cluster"), "Disconnected. The server carries on as it was.")
    final = (
        "This computer's copy of the credential is deleted. To connect again, you need the file "
        "operator.json."
    )
    return visit.ask(
        Form([]), "Disconnect from the server?", "Disconnect", final=final, back=visit.url("/cluster")
    )
