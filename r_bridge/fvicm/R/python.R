# The one door to Python. Requests and answers cross as serialised lists.

state <- new.env()

front <- function() {
  if (!is.null(state$front)) return(state$front)
  recorded <- system.file("python", package = "fvicm")
  if (nzchar(recorded) && !nzchar(Sys.getenv("RETICULATE_PYTHON")) && !reticulate::py_available()) {
    reticulate::use_python(readLines(recorded, encoding = "UTF-8"), required = TRUE)
  }
  state$front <- tryCatch(reticulate::import("r_bridge._front"), error = function(error) {
    stop(
      "Cannot load the Python library fvicm-sm (", trimws(conditionMessage(error)), "). ",
      "Install it with pip and run 'python -m r_bridge install', or set RETICULATE_PYTHON ",
      "to a Python that has it.",
      call. = FALSE
    )
  })
  state$front
}

ask_python <- function(action, ..., options = list(), scope = globalenv()) {
  if (length(options) > 0 && (is.null(names(options)) || !all(nzchar(names(options))))) {
    stop("Name each further argument, as in degree = 3.", call. = FALSE)
  }
  options <- lapply(Filter(Negate(is.null), options), plain_column)
  request <- serialize(list(action = action, ..., options = options), NULL, version = 2)
  reply <- unserialize(front()$answer(request, evaluator(scope)))
  for (message in reply$warnings) warning(message, call. = FALSE)
  if (!is.null(reply$error)) stop(reply$error, call. = FALSE)
  reply$value
}
