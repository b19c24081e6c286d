# Installs the installer in dist\, tries the program, upgrades, and uninstalls.
# Run it as an administrator after build.py, on a computer without ThetaLock.
param([switch]$SoftwareOpenGL)  # for a computer without a graphics driver

$ErrorActionPreference = 'Stop'
Set-Location "$PSScriptRoot\..\.."
$setup = (Get-Item dist\thetalock-*-setup.exe).FullName
$folder = "$env:ProgramFiles\ThetaLock"
$shortcut = "$env:ProgramData\Microsoft\Windows\Start Menu\Programs\ThetaLock\ThetaLock.lnk"
$environment = 'build\packaging\environment'

function Assert($holds, $claim) {
    if (-not $holds) { throw "Not true: $claim" }
    Write-Host "ok: $claim"
}
function Install { (Start-Process $setup '/S' -Wait -PassThru).ExitCode }
# With _?= it runs in place, and so gives its exit status.
function Uninstall { (Start-Process "$folder\uninstall.exe" "/S _?=$folder" -Wait -PassThru).ExitCode }

Assert (-not (Test-Path $folder)) 'ThetaLock is not installed yet'
Assert ((Install) -eq 0) 'it installs'
Assert (Test-Path $shortcut) 'the Start menu has it'
if ($SoftwareOpenGL) {
    Copy-Item "$environment\Lib\site-packages\PySide6\opengl32sw.dll" "$folder\opengl32.dll"
}
& "$environment\Scripts\python.exe" packaging\smoke "$folder\thetalock.exe"
Assert ($LASTEXITCODE -eq 0) 'the program works'

$running = Start-Process "$folder\thetalockw.exe" -PassThru
Assert ((Install) -eq 2) 'an upgrade is refused while it runs'
Assert ((Uninstall) -eq 2) 'uninstalling is refused while it runs'
$running.Kill()
$running.WaitForExit()

Set-Content "$folder\_internal\stale.txt" 'of an earlier version'
Set-Content "$folder\session.h5" 'of the lab'
Assert ((Install) -eq 0) 'it upgrades'
Assert (-not (Test-Path "$folder\_internal\stale.txt")) 'nothing of the earlier version is left'
Assert ((Uninstall) -eq 0) 'it uninstalls'
Assert (-not (Test-Path "$folder\_internal") -and -not (Test-Path $shortcut)) 'the program is gone'
Assert (Test-Path "$folder\session.h5") 'files of the lab are kept'
Remove-Item -Recurse $folder
