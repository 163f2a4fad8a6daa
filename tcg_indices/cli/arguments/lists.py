"""Options that take several values after one flag."""

import click


class TakesLists(click.Command):
    """Reads `--sets a b` as `--sets a --sets b`, which Click alone cannot."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse the arguments, letting a repeatable option take several values in a row."""
        options = (option for option in self.params if isinstance(option, click.Option))
        lists = {flag for option in options if option.multiple for flag in option.opts}
        spelt_out: list[str] = []
        flag = ""
        for word in args:
            if word.startswith("-"):
                flag = word.partition("=")[0]
            elif flag in lists and spelt_out[-1] != flag:
                spelt_out.append(flag)
            spelt_out.append(word)
        return super().parse_args(ctx, spelt_out)
