from fitd.v1 import batch_pb2 as _batch_pb2
from fitd.v1 import job_pb2 as _job_pb2
from fitd.v1 import spec_pb2 as _spec_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class OpenLiveRequest(_message.Message):
    __slots__ = ("spec", "job_options", "idle_seconds")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    JOB_OPTIONS_FIELD_NUMBER: _ClassVar[int]
    IDLE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    spec: _spec_pb2.FitSpec
    job_options: _job_pb2.JobOptions
    idle_seconds: float
    def __init__(self, spec: _Optional[_Union[_spec_pb2.FitSpec, _Mapping]] = ..., job_options: _Optional[_Union[_job_pb2.JobOptions, _Mapping]] = ..., idle_seconds: _Optional[float] = ...) -> None: ...

class OpenLiveResponse(_message.Message):
    __slots__ = ("job",)
    JOB_FIELD_NUMBER: _ClassVar[int]
    job: _job_pb2.Job
    def __init__(self, job: _Optional[_Union[_job_pb2.Job, _Mapping]] = ...) -> None: ...

class AppendPointsRequest(_message.Message):
    __slots__ = ("id", "append_id", "points")
    ID_FIELD_NUMBER: _ClassVar[int]
    APPEND_ID_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    id: str
    append_id: str
    points: _spec_pb2.DataSet
    def __init__(self, id: _Optional[str] = ..., append_id: _Optional[str] = ..., points: _Optional[_Union[_spec_pb2.DataSet, _Mapping]] = ...) -> None: ...

class AppendPointsResponse(_message.Message):
    __slots__ = ("first_point",)
    FIRST_POINT_FIELD_NUMBER: _ClassVar[int]
    first_point: int
    def __init__(self, first_point: _Optional[int] = ...) -> None: ...

class OpenBatchRequest(_message.Message):
    __slots__ = ("spec", "job_options", "idle_seconds", "rows")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    JOB_OPTIONS_FIELD_NUMBER: _ClassVar[int]
    IDLE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    spec: _batch_pb2.BatchSpec
    job_options: _job_pb2.JobOptions
    idle_seconds: float
    rows: _batch_pb2.BatchRows
    def __init__(self, spec: _Optional[_Union[_batch_pb2.BatchSpec, _Mapping]] = ..., job_options: _Optional[_Union[_job_pb2.JobOptions, _Mapping]] = ..., idle_seconds: _Optional[float] = ..., rows: _Optional[_Union[_batch_pb2.BatchRows, _Mapping]] = ...) -> None: ...

class OpenBatchResponse(_message.Message):
    __slots__ = ("job",)
    JOB_FIELD_NUMBER: _ClassVar[int]
    job: _job_pb2.Job
    def __init__(self, job: _Optional[_Union[_job_pb2.Job, _Mapping]] = ...) -> None: ...

class AppendRowsRequest(_message.Message):
    __slots__ = ("id", "first_fit", "rows")
    ID_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIT_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    id: str
    first_fit: int
    rows: _batch_pb2.BatchRows
    def __init__(self, id: _Optional[str] = ..., first_fit: _Optional[int] = ..., rows: _Optional[_Union[_batch_pb2.BatchRows, _Mapping]] = ...) -> None: ...

class AppendRowsResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class FinishJobRequest(_message.Message):
    __slots__ = ("id",)
    ID_FIELD_NUMBER: _ClassVar[int]
    id: str
    def __init__(self, id: _Optional[str] = ...) -> None: ...

class FinishJobResponse(_message.Message):
    __slots__ = ("job",)
    JOB_FIELD_NUMBER: _ClassVar[int]
    job: _job_pb2.Job
    def __init__(self, job: _Optional[_Union[_job_pb2.Job, _Mapping]] = ...) -> None: ...

class WatchEndedJobsRequest(_message.Message):
    __slots__ = ("labels", "cursor")
    class LabelsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    LABELS_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    labels: _containers.ScalarMap[str, str]
    cursor: str
    def __init__(self, labels: _Optional[_Mapping[str, str]] = ..., cursor: _Optional[str] = ...) -> None: ...

class WatchEndedJobsResponse(_message.Message):
    __slots__ = ("job", "cursor")
    JOB_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    job: _job_pb2.Job
    cursor: str
    def __init__(self, job: _Optional[_Union[_job_pb2.Job, _Mapping]] = ..., cursor: _Optional[str] = ...) -> None: ...
