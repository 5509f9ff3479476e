"""An import-linter contract: no module of these packages leads back to itself by its imports.

The linter's own contract for cycles is about folders, and subject folders may import each other.
"""

from graphlib import CycleError, TopologicalSorter

from importlinter import Contract, ContractCheck, fields, output


class NoCircles(Contract):
    packages = fields.ListField(subfield=fields.StringField())

    def check(self, graph, verbose):
        modules = {module for module in graph.modules if module.split(".")[0] in self.packages}
        imports = {
            name: graph.find_modules_directly_imported_by(name) & modules for name in modules
        }
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            return ContractCheck(kept=False, metadata={"circle": error.args[1][::-1]})
        return ContractCheck(kept=True)

    def render_broken_contract(self, check):
        output.print_error(" -> ".join(check.metadata["circle"]))
