"""Options that take several values after one flag."""

import click


class TakesLists(click.Command):
    """Reads `--sets a b` as `--sets a --sets b`, which Click alone cannot."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse the arguments, letting a repeatable option take several values in a row."""
        options = (option for option in self.params if isinstance(option, click.Option))
        lists = {flag for option in options if option.multiple for flag in option.opts}
        expanded: list[str] = []
        flag = ""
        for word in args:
            if word.startswith("-"):
                flag = word.partition("=")[0]
            elif flag in lists and expanded[-1] != flag:
                expanded.append(flag)
            expanded.append(word)
        return super().parse_args(ctx, expanded)
