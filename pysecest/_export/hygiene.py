"""Keep generated code clear of the names in the program around it.

The runtime calls its matrices ``A``, ``Q`` and ``U``, and so do firmware's macros. These filters
work on finished text, so the C in csrc/ may use any name.
"""

import re
import textwrap

from .._base.errors import DesignError
from .ctext import WIDTH

# Those of ISO C and POSIX, what glibc's and newlib's include in turn, and those of the libraries
# that generated code is built with. Some file systems ignore case.
_HEADERS = re.compile(
    r"assert|complex|ctype|errno|fenv|float|inttypes|iso646|limits|locale|(tg)?math|setjmp|signal"
    r"|std(align|arg|atomic|bit|bool|ckdint|def|int|io|lib|noreturn)|strings?|threads|time|uchar"
    r"|wchar|wctype|aio|cpio|dirent|dlfcn|fcntl|fmtmsg|fnmatch|ftw|glob|grp|iconv|langinfo|libgen"
    r"|monetary|mqueue|netdb|nl_types|poll|pthread|pwd|regex|sched|search|semaphore|spawn|syslog"
    r"|tar|termios|ulimit|unistd|utime|utmpx|wordexp|alloca|endian|features|ieeefp|malloc|memory"
    r"|newlib|paths|reent|syslimits|ucontext|windows|arduino|ecos",
    re.IGNORECASE,
)
# What those headers declare as `<name>_t` or `<name>_init`. Model refuses the commonest itself.
_STEMS = re.compile(
    r"(atomic|posix_spawn|posix_spawnattr|pthread|thrd|tss)(_\w+)?|u_(int(8|16|32|64)|quad|register)"
    r"|blkcnt|blksize|[cd]addr|cc|char(8|16|32)|clockid|cnd|cpu_set|errno|error|fenv|fexcept"
    r"|(fp|g)regset|fs(blk|fil)cnt|fsid|[gu]id|glob|greg|iconv|idtype|imaxdiv|in_addr|in_port|ino"
    r"|locale|loff|mbstate|[mu]context|mqd|msglen|msgqnum|mtx|nfds|nlink|nullptr|quad|re_dfa"
    r"|(active|s)_reg|reg(_errcode|_syntax|ex|ister|match|off)|rlim|rsize|sa_family|sbintime|sem"
    r"|shmatt|sig(_atomic|event|info|set|val)?|socklen|speed|stack|s?useconds|tcflag|wctrans|wctype"
)

_STRUCT = re.compile(r"^typedef struct \{\n.*?^\} (\w+);$", re.MULTILINE | re.DOTALL)
_MEMBER = re.compile(r"^( +[\w ]+ \*?)(\w+)(?=(\[.*\])?;$)", re.MULTILINE)
_NOT_CODE = re.compile(r'/\*.*?\*/|"(?:\\.|[^"\\])*"|#(?:include|pragma)[^\n]*', re.DOTALL)
# The macros of the C library, of the runtime and of the header have names like these.
_MACRO = re.compile(r"[A-Z0-9]{2,}_[A-Z0-9_]+|NULL|NAN|INFINITY")


def require_free(name: str) -> None:
    """Refuse a model's name if its header or its types would meet the C library's."""
    if _HEADERS.fullmatch(name):
        cause = f"its {name}.h would hide the standard header of that name"
    elif _STEMS.fullmatch(name):
        cause = f"its {name}_t or {name}_init would clash with the C library's"
    else:
        return
    raise DesignError(
        f"a model named {name!r} cannot be generated, since {cause}; "
        f"give it another name, such as 'my_{name}'"
    )


def private_members(header: str, name: str) -> str:
    """Declarations whose private members take the prefix wherever a macro has one's name.

    A member is public if it has a comment, or belongs to the output.
    """
    own, members = f"{name.upper()}_OWN", set()

    def member(match: re.Match[str]) -> str:
        members.add(match[2])
        return f"{match[1]}{own}({match[2]})"

    def struct(match: re.Match[str]) -> str:
        return match[0] if match[1] == f"{name}_output_t" else _MEMBER.sub(member, match[0])

    header = _STRUCT.sub(struct, header)
    clash = " || ".join(f"defined({member})" for member in sorted(members)) or "0"
    lines = textwrap.wrap(f"#if {clash}", WIDTH - 2, subsequent_indent="    ")
    condition = " \\\n".join(lines)
    return (
        "/* If a macro of yours has the name of a private member, they all take a prefix. */\n"
        f"{condition}\n#define {own}(member) {name}_own_##member\n"
        f"#else\n#define {own}(member) member\n#endif\n\n{header}"
    )


def own_capitals(source: str, name: str) -> str:
    """A source file that first forgets any macro with one of its capitalised names."""
    words = set(re.findall(r"\b[A-Z]\w*", _NOT_CODE.sub(" ", source)))
    prefixes = f"{name}_", f"{name.upper()}_"
    own = sorted(w for w in words if not (_MACRO.fullmatch(w) or w.startswith(prefixes)))
    if not own:
        return source
    lines = "".join(f"#undef {word}\n" for word in own)
    return f"/* A build may define these for all of its files. */\n{lines}\n{source}"
