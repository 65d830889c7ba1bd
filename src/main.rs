fn main() -> std::process::ExitCode {
    p2pagent::run()
}
