//! Findings about how an input stands to what was expected of it. The audit never gives them: they
//! are for programs that grade.

catalogue! {
    Error "input-missing" InputMissing { expected_by: String }
    "there is no such input, though {expected_by} expects one",
    cause: "A submission was not handed in, or has another name. Or its snapshot or reference is \
        left over from an input that was removed.",
    remedy: "Supply the input, or remove what expects it.";

    Error "reference-missing" ReferenceMissing { folder: String }
    "it has no namesake among the references in {folder}",
    cause: "Nothing was compared, so it may differ in any way.",
    remedy: "Give the reference the input's path or file name.";

    Error "reference-differs" ReferenceDiffers { difference: String }
    "{difference}",
    cause: "A file, or a row of a dump, is not as the reference has it. Where a file lies and which \
        inode it has count only with `--also allocation`.",
    remedy: "`fsaudit diff REFERENCE INPUT` lists the differences, and `--ignore` leaves out a field \
        that is not graded.";
}
