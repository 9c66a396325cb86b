"""A test that is a script.

Bazel 9 has no built-in sh_test. Taking it from rules_shell would be one more repository to
download, and the checkout builds offline.
"""

def _script_test_impl(ctx):
    # A rule must create the file that it runs.
    program = ctx.actions.declare_file(ctx.label.name)
    ctx.actions.symlink(output = program, target_file = ctx.file.src, is_executable = True)
    runfiles = ctx.runfiles(files = ctx.files.data)
    for target in ctx.attr.data:
        runfiles = runfiles.merge(target[DefaultInfo].default_runfiles)
    return [DefaultInfo(executable = program, runfiles = runfiles)]

script_test = rule(
    implementation = _script_test_impl,
    doc = "Runs an executable script in the root of its runfiles. It passes if it exits with 0.",
    attrs = {
        "data": attr.label_list(allow_files = True, doc = "The files and programs that it uses."),
        "src": attr.label(allow_single_file = True, mandatory = True, doc = "The script."),
    },
    test = True,
)
