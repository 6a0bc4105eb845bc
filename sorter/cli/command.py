"""What all commands have in common."""

from collections import Counter
from typing import Any

from typer import BadParameter
from typer.core import TyperCommand


class Command(TyperCommand):
    """The parser alone would let an option's last value override its others."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options: list[Any] = self.make_parser(ctx).parse_args(list(args))[2]
        for option, count in Counter(options).items():
            if count > 1 and not (option.multiple or option.is_flag):
                option.multiple = True
                try:
                    values = self.make_parser(ctx).parse_args(list(args))[0][option.name]
                finally:
                    option.multiple = False
                if len(set(values)) > 1:
                    times = "twice" if count == 2 else f"{count} times"
                    raise BadParameter(
                        f"{option.opts[0]} is given {times} ({' and '.join(map(repr, values))}), "
                        "and takes one value; give it once",
                        ctx,
                    )
        return super().parse_args(ctx, args)
