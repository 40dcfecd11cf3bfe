from .decisions import Decision as Decision
from .pacing import SelfPaced as SelfPaced
from .streaming import StreamingDecoder as StreamingDecoder
